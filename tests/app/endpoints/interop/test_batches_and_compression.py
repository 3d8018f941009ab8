"""Batch files and compressed bodies, and their limits."""

import gzip
import json
import tracemalloc
import zlib

import hl7
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.feeds.compression import unpack
from app.feeds.hl7.batch import MAX_BATCH_SEGMENTS, MAX_MESSAGES
from app.feeds.hl7.intake import take_message
from model.errors import InputError
from tests.support.charting import reading
from tests.support.feeds import adt, msh, obx, oru, segment

FHS, BHS = (f"{name}|^~\\&|LAB|GENERAL|||||||ID7\r" for name in ("FHS", "BHS"))
GZIP = {"Content-Encoding": "gzip"}


def answers(response):
    [batch] = hl7.parse_file(response.text)
    return [(ack["MSA.1"], ack["MSA.2"]) for ack in batch]


@pytest.mark.parametrize(
    "wrap",
    [
        lambda messages: f"{FHS}{BHS}{''.join(messages)}BTS|4\rFTS|1\r",
        lambda messages: "".join(f"{BHS}{m}BTS|1\r" for m in messages),
        lambda messages: "".join(messages),
        lambda messages: "\n".join(m.rstrip() for m in messages),
        lambda messages: "".join(f"\x0b{m}\x1c\r" for m in messages),
        lambda messages: f"{BHS}{''.join(messages)}BTS|4".replace("\r", "\r\n").encode("utf-16"),
    ],
)
def test_each_message_of_a_batch_is_answered_and_costs_only_itself(feed, patient_id, wrap):
    messages = [
        oru(patient_id, obx(), f10="1"),
        oru(patient_id, obx(), f10="2", kind="ORM^O01"),
        oru(patient_id, obx(value=900), f10="3", order={"f3": "B"}),
        adt("A01", patient_id, f3="Süd"),
    ]
    response = feed.client.post("/hl7", content=wrap(messages))
    assert answers(response) == [("AA", "1"), ("AR", "2"), ("AE", "3"), ("AA", "C1")]
    assert (feed.values(patient_id), feed.stays(patient_id)[0].ward) == (
        [("heart_rate", 80)],
        "Süd",
    )


def test_a_batch_is_taken_in_order_and_says_if_it_is_cut_short(feed, patient_id):
    versions = [oru(patient_id, obx(value=v, status=s)) for v, s in ((180, "P"), (80, "C"))]
    reply = feed.client.post("/hl7", content=BHS + "".join(versions) + "BTS|3").text
    assert feed.values(patient_id) == [("heart_rate", 80)]
    assert reply.split("\r")[0].endswith("|ID7")
    assert reply.endswith("BTS|2|BTS-1: counts 3 messages, but 2 came\r")


@pytest.mark.parametrize("kind", ["OUL^R22", "OUL^R23", "ORU^R01"])
def test_a_specimen_before_its_orders(feed, patient_id, kind):
    def order(number, value):
        return [segment("OBR", f3=number), obx("2160-0", value, "mg/dL")]

    serum = [segment("SPM", f4="SER"), segment("SAC", f3="T1"), *order(1, 2.4), *order(2, 2.5)]
    urine = [segment("SPM", f4="UR"), segment("SAC", f3="T2"), *order(3, 41), *order(4, 42)]
    feed.hl7("\r".join([msh(kind), segment("PID", f3=patient_id), *urine, *serum, *urine]))
    assert feed.values(patient_id) == [("creatinine", 2.4), ("creatinine", 2.5)]


@pytest.mark.parametrize("too_many", ["messages", "segments"])
def test_a_batch_past_its_limits_stores_nothing(feed, patient_id, too_many):
    message = oru(patient_id, obx())
    rest = message * MAX_MESSAGES if too_many == "messages" else "NTE|\r" * MAX_BATCH_SEGMENTS
    response = feed.client.post(
        "/hl7", content=gzip.compress((BHS + message + rest).encode()), headers=GZIP
    )
    assert (response.status_code, feed.stored(patient_id)) == (413, [])


def test_a_batch_that_its_frame_has_cut_off_stores_nothing(feed, module_services, patient_id):
    cut = BHS + oru(patient_id, obx(value=120)).partition("0|/min")[0]
    verdict = take_message(module_services, cut.encode(), None, is_whole=False)
    assert (verdict.result, feed.stored(patient_id)) == ("R", [])


@pytest.mark.parametrize("route", ["/hl7", "/fhir", "/v1/observations", "/v1/webhooks"])
def test_a_body_that_unpacks_without_end_takes_no_memory(feed, route):
    endless = gzip.compress(bytes(2**22)) * 500
    tracemalloc.start()
    response = feed.client.post(route, content=endless, headers=GZIP)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (response.status_code, "Unpacked" in response.text) == (413, True)
    assert peak < 24 * 2**20


def test_encodings(feed, patient_id):
    body = json.dumps({"observations": [reading(patient_id)]}).encode()

    def sent(content, encoding):
        headers = {"Content-Encoding": encoding}
        return feed.client.post("/v1/observations", content=content, headers=headers)

    assert sent(zlib.compress(body), "deflate").json()["accepted"] == 1
    assert sent(zlib.compress(body, wbits=-15), "Deflate").json()["duplicates"] == 1
    assert sent(body, "identity").json()["duplicates"] == 1
    for content, encoding, status, cause in [
        (body, "br", 415, "'br'"),
        (body, "gzip", 400, "not valid gzip"),
        (gzip.compress(body)[:-4], "gzip", 400, "cut short"),
    ]:
        response = sent(content, encoding)
        assert (response.status_code, cause in response.text) == (status, True)
    assert "gzip" in feed.client.post("/hl7", content=gzip.compress(b"MSH|")).text


@given(
    st.lists(
        st.tuples(st.binary(max_size=40), st.sampled_from([1, 900, 70_000])), min_size=1, max_size=3
    )
)
def test_unpacking_gives_what_was_packed_up_to_the_limit(parts):
    plain = [piece * times for piece, times in parts]
    packed, whole = b"".join(gzip.compress(each, 1) for each in plain), b"".join(plain)
    assert unpack(packed, "gzip", len(whole)) == whole
    if whole:
        with pytest.raises(InputError, match="over the limit"):
            unpack(packed, "gzip", len(whole) - 1)
