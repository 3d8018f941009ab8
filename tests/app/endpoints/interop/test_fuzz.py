"""Seeded damage to sound requests. None may crash, or leave part of what must be whole.

WARDWATCH_FUZZ_ROUNDS sets how many damaged copies each test sends.
"""

import copy
import gzip
import json
import os
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import text

from app.endpoints.interop.framing import Deframer, framed
from tests.support.command import wardwatch
from tests.support.feeds import AT, Ack, adt, bundle, component, observation, obx, oru, segment

ROUNDS = int(os.environ.get("WARDWATCH_FUZZ_ROUNDS", "100"))
WORDS = [
    *("", " ", "\x00", "\ud800", "a" * 3000, "-1", "1e999", "٣", "#", "'; DROP TABLE stays; --"),
    *("0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-14:00", "2024-03-01", "99991231235959"),
    *(
        "Patient/",
        "Patient?identifier=",
        "Observation/a",
        "DELETE",
        "entered-in-error",
        "corrected",
        "86/48 (61)",
        "6.2 mmol/L",
        "Observation?identifier=|",
        "PUT",
    ),
]
ODD_JSON = [*WORDS, None, True, 0, -1, 10**30, 1e308, float("nan"), [], {}, [[]], [None], [{}]]
ODD_BYTES = [
    *(word.encode(errors="surrogatepass") for word in WORDS),
    *(bytes([byte]) for byte in b'|^~\\&\r\n,;"\t\x0b\x1c\xff\xb5CDX'),
    *(b"\\X00\\", b"\\XEDA080\\", b"\\.sp999999999\\", b'""', b"\rMSH|", b"\rPID|", b"\rOBR|"),
    *(b"\rSPM|", b"\rSAC|", b"\rBTS", b"\rBHS|^~\\&", b"\rMSH|^~\\&|", b"0002-4182", b"/"),
]


def sound_bundle(name):
    parts = [component("8480-6", 120, "mm[Hg]", comparator=">"), component("9267-6", 3)]
    marks = {
        "identifier": [{"system": "urn:example", "value": "1"}],
        "meta": {"versionId": "2", "lastUpdated": AT, "source": "urn:lab"},
    }
    subject = {"reference": "urn:uuid:1"}
    link = [{"type": "replaces", "other": {"reference": f"Patient/{name}-old"}}]
    person = {"resourceType": "Patient", "id": name, "birthDate": "1950-01-01", "link": link}
    stay = {"resourceType": "Encounter", "id": "e", "status": "in-progress", "subject": subject}
    stay |= {"period": {"start": AT}, "location": [{"location": {"display": "ICU"}}]}
    urine = {"effectiveDateTime": None, "effectivePeriod": {"start": AT, "end": AT}}
    gas = {
        "specimen": {"reference": "#s"},
        "contained": [{"id": "s", "type": {"text": "arterial"}}],
    }
    stay["class"] = {"code": "EMER", "display": "emergency"}
    local = {
        "code": {"text": "Lactic acid"},
        "bodySite": {"coding": [{"code": "1"}], "text": "arm"},
    }
    written = {"valueString": "86/48", "hasMember": [{"reference": "Observation/a"}], "id": "bp"}
    unless = {"method": "POST", "url": "Observation", "ifNoneExist": f"identifier=urn:bp|{name}"}
    return bundle(
        "transaction",
        {"fullUrl": "urn:uuid:1", "resource": person | marks},
        stay,
        observation(name, id="a", issued=AT, **marks),
        observation(name, "9269-2", 9, None, component=parts, subject=subject),
        observation(name, "9187-6", 50, "mL", **urine),
        observation(name, "11556-8", 90, "mmHg", **gas),
        observation(name, **local),
        {"resource": observation(name, "85354-9", None, **written), "request": unless},
        {"request": {"method": "DELETE", "url": "Observation/gone"}},
    )


def sound_messages(name):
    results = [obx(f4="1.0.1"), obx("2524-7^^LN", ">^20", "mmol/L", f2="SN", f21="r")]
    results += [obx("150021^^MDC", 120, "mmHg", "R", "", f4="1.0.1.1"), obx("9267-6^^LN", 3, "")]
    written = [obx("85354-9", "^86^/^48", "0004-0f20", f2="SN", f20="LA^Left arm"), obx("K^K^L")]
    visit = {"f3": "ICU^1^2", "f19": "V", "f44": "202403010800", "f45": "202403011100"}
    person = {"f7": "19500101", "f8": "F"}
    return [
        oru(name, *results, segment("SPM", f4="BLDA"), order={"f22": "202403011100"}, f18="8859/1"),
        *(adt(trigger, name, person=person, **visit) for trigger in ("A01", "A02", "A03", "A08")),
        adt("A40", name, segment("MRG", f1=f"{name}-old")),
        oru(name, *written, segment("SPM", f4="Z^Serum", f8="LA", f11="P"), kind="OUL^R22"),
    ]


def sound_tables(name):
    return [
        "patient_id,signal,value,unit,time,id,available_at,age,sex,period_hours\n"
        + "".join(
            f"{name},{row},{AT},a,{AT},64,F,2\n" for row in ("ph,7.3,", "urine_output,9,mL/h")
        ),
        "Title\nPatient;Date;Time;Temp (F);gcs_eye;wbc;admitted_at\n"
        + f"{name};14.03.2024;10:15Z;99,1;3;1.234;{AT}\n" * 2,
        "MRN,Time,BP,BP site,Temp,KREA,glucose,x,specimen\n"
        + f"{name},{AT},86/48,arm,101.3 F,177,6.2,mmol/L,serum\n",
    ]


def damaged_json(document, chance):
    document, places = copy.deepcopy(document), []

    def walk(node):
        for key in range(len(node)) if isinstance(node, list) else node:
            places.append((node, key))
            if isinstance(node[key], dict | list):
                walk(node[key])

    walk(document["entry"])
    for node, key in chance.sample(places, chance.randint(1, 3)):
        other, other_key = chance.choice(places)
        node[key] = copy.deepcopy(chance.choice([chance.choice(ODD_JSON), other[other_key]]))
    return document


def damaged_bytes(content, chance):
    data = bytearray(content.encode())
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(data) + 1)
        data[start : start + chance.choice([0, 1, 2, 14])] = chance.choice(ODD_BYTES)
    return bytes(data)


@pytest.fixture
def rows_stored(module_services):
    def count():
        tables = ("patients", "stays", "observations", "result_names")
        with module_services.autocommit.connect() as connection:
            return [connection.scalar(text(f"SELECT count(*) FROM {table}")) for table in tables]

    return count


def test_fhir(feed, rows_stored):
    assert feed.fhir(sound_bundle("sound")).status_code == 200
    chance, statuses = random.Random(1), set()
    for number in range(ROUNDS):
        before, document = rows_stored(), damaged_json(sound_bundle(f"f{number}"), chance)
        document["type"] = chance.choice(["transaction", "transaction", "batch", "collection"])
        response = feed.fhir(document)
        statuses.add(response.status_code)
        assert response.json()["resourceType"] in ("Bundle", "OperationOutcome")
        assert response.is_success or rows_stored() == before, json.dumps(document)
    # A condition that cannot be read is a bad request.
    assert statuses - {400} == {200, 422}


def test_hl7(feed, rows_stored):
    chance, codes = random.Random(2), set()
    for number in range(ROUNDS):
        message = damaged_bytes(chance.choice(sound_messages(f"h{number // 5}")), chance)
        before, response = rows_stored(), feed.client.post("/hl7", content=message)
        assert response.status_code in (200, 400), message
        assert not {0x0B, 0x1C} & set(response.content), message
        code = Ack(response.content, "latin-1").code
        codes.add(code)
        assert code != "AR" or rows_stored() == before, message
    assert {"AA", "AE", "AR"} <= codes


def test_csv(feed, rows_stored):
    chance, statuses = random.Random(3), set()
    for number in range(ROUNDS):
        table = damaged_bytes(chance.choice(sound_tables(f"c{number}")), chance)
        before = rows_stored()
        response = feed.client.post(
            "/v1/observations", content=table, headers={"Content-Type": "text/csv"}
        )
        statuses.add(response.status_code)
        assert response.is_success or rows_stored() == before, table
    assert statuses == {200, 422}


def test_json(feed):
    chance, counts = random.Random(4), set()
    for number in range(ROUNDS):
        item = {
            "patient_id": f"j{number}",
            "time": AT,
            "id": "a",
            "body_site": "arm",
            "x": {"u": "kPa"},
        }
        sent = [{"signal": "blood_pressure", "value": "16/9 kPa"}, {"signal": "KREA", "value": 177}]
        damaged = damaged_json({"entry": [item | each for each in sent]}, chance)["entry"]
        reply = feed.client.post("/v1/observations", content=json.dumps({"observations": damaged}))
        counts.add(reply.raise_for_status().json()["accepted"])
    assert {0, 2} <= counts


def test_batches_packed_bodies_and_the_dry_run(feed, tmp_path):
    chance, statuses = random.Random(5), set()
    for number in range(ROUNDS // 2):
        batch = "FHS|^~\\&|LAB\rBHS|^~\\&\r" + "".join(sound_messages(f"b{number}")[-2:]) + "BTS|2"
        damaged = damaged_bytes(batch, chance)
        packed = bytearray(gzip.compress(damaged))
        if number % 3 == 0:
            packed[chance.randrange(len(packed))] ^= 1
        response = feed.client.post(
            "/hl7", content=bytes(packed), headers={"Content-Encoding": "gzip"}
        )
        statuses.add(response.status_code)
        table = damaged_bytes(chance.choice(sound_tables("p")), chance)
        document = json.dumps(damaged_json(sound_bundle("p"), chance)).encode()
        for name, content in enumerate((damaged, packed, table, document)):
            (tmp_path / str(name)).write_bytes(content)
        assert wardwatch("check", *tmp_path.iterdir()).status in (0, 1, 2)
    assert statuses == {200, 400}


def test_whatever_damaged_requests_left_held_can_be_taken_again(feed_with, feed):
    feed.json("sound", "KREA", 2)
    names = ("K", "KREA", "Lactic acid")
    site = "".join(f'[[codes]]\ncode = "{n}"\nsignal = "heart_rate"\n' for n in names)
    assert (
        feed_with(site).client.post("/v1/held-items/retake").raise_for_status().json()["accepted"]
    )


@given(
    st.lists(st.binary(max_size=30).map(lambda data: data.translate(None, b"\x0b\r")), max_size=5),
    st.sampled_from([b"", b"\x00\x00", b"\r\n"]),
    st.integers(1, 40),
)
def test_frames_survive_any_splitting(messages, between, size):
    stream, deframer = between.join(map(framed, messages)), Deframer(limit=20)
    found = [m for at in range(0, len(stream), size) for m in deframer.feed(stream[at : at + size])]
    assert found == [message[:21] for message in messages]
