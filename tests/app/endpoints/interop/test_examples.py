"""Invented messages, one for each kind of input that is easily misread, plain and compressed."""

import gzip
from pathlib import Path

import pytest
from sqlalchemy import text

from tests.support.command import wardwatch

EXAMPLES = Path(__file__).parent / "examples"
TYPES = {".json": "application/fhir+json", ".csv": "text/csv", ".hl7": "x-application/hl7-v2+er7"}
ROUTES = {".json": "/fhir", ".csv": "/v1/observations", ".hl7": "/hl7"}
# Patient: values, and words of the last reply.
RESULTS = {
    "f04": ([], "heart chamber"),
    "f05": ([], "airway"),
    "f06": ([], "Nothing stored: site: 'Pulmonary artery'"),
    "f07": ([], "Nothing stored: specimen: 'Cerebral spinal fluid'"),
    "f08": ([], "'Urine specimen'"),
    "f09": ([("bilirubin", 0.82), ("glucose", 111.7), ("lactate", 2)], '"accepted":3'),
    "f10": ([("heart_rate", 84)], "'None' is a word for a missing id"),
    "f11": ([], "withdrawn before it came"),
    "f12": (
        [("diastolic_bp", 48), ("systolic_bp", 86), ("diastolic_bp", 46), ("systolic_bp", 84)],
        "MSA|AA|1201\r",
    ),
    "f13": (
        [
            *[("diastolic_bp", 48), ("fio2", 21), ("heart_rate", 118)],
            *[("spo2", 91), ("systolic_bp", 86), ("temperature", 38.5)],
        ],
        '"rejected":[]}',
    ),
    "f14": ([("creatinine", 2), ("wbc", 14.2)], '"accepted":2'),
    "f15": ([], "no signal is mapped to Lactic acid, plasma"),
    "f16a": ([("lactate", 3.8)], "MSA|AA|1601\r"),
    "f16b": ([("lactate", 1.1)], "MSA|AA|1602\r"),
    "f17": ([("creatinine", 2.4)], "Left out: specimen: 'Urine'"),
    "f18": ([("heart_rate", 124), ("respiratory_rate", 29), ("spo2", 89)], "MSA|AA|1801\r"),
    "f19": ([("heart_rate", 121), ("respiratory_rate", 27), ("temperature", 38.9)], "3 stored"),
    "f20": ([("heart_rate", 96)], "MSA|AA|2001\r"),
    "f21": ([], "marks a training message"),
    "f22": ([], "venous saturation"),
    "f23": ([], "control sample"),
}
PLACES = {"f01": ("ICU", None), "f02": ("ICU", "4"), "f03": ("ICU", "5")}


@pytest.fixture
def feed(feed_with, module_services):
    with module_services.engine.begin() as connection:
        connection.execute(text("DELETE FROM patients"))
    return feed_with((EXAMPLES / "site.toml").read_text())


def files_of(patient_id):
    return sorted(EXAMPLES.glob(f"{patient_id[1:3]}*"))


def send(feed, patient_id, packed=False):
    for path in files_of(patient_id):
        body, headers = path.read_bytes(), {"Content-Type": TYPES[path.suffix]}
        if packed:
            body, headers = gzip.compress(body), headers | {"Content-Encoding": "gzip"}
        response = feed.client.post(ROUTES[path.suffix], content=body, headers=headers)
        assert response.is_success, response.text
    return response.text


def test_every_example_has_an_expectation():
    covered = {path for patient_id in (*RESULTS, *PLACES) for path in files_of(patient_id)}
    assert covered == set(EXAMPLES.glob("[0-9]*"))


@pytest.mark.parametrize("packed", [False, True], ids=["plain", "gzip"])
@pytest.mark.parametrize("patient_id", RESULTS)
def test_values(feed, module_services, patient_id, packed):
    values, words = RESULTS[patient_id]
    assert words in send(feed, patient_id, packed)
    assert feed.values(patient_id) == values
    with module_services.autocommit.connect() as connection:
        made = set(connection.scalars(text("SELECT id FROM patients")))
    assert made <= ({"f16a", "f16b", patient_id} if values or patient_id == "f11" else set())


@pytest.mark.parametrize("patient_id", PLACES)
def test_stays(feed, patient_id):
    send(feed, patient_id)
    [stay] = feed.stays(patient_id)
    assert (stay.status, stay.ward, stay.bed) == ("open", *PLACES[patient_id])
    assert stay.admitted_at.isoformat() == "2026-03-08T06:00:00+00:00"


@pytest.mark.parametrize("patient_id", RESULTS)
def test_a_dry_run_lists_the_same_values(patient_id):
    run = wardwatch("check", "--site-file", EXAMPLES / "site.toml", *files_of(patient_id))
    rows = [line.split() for line in run.out.splitlines() if line.startswith(f"  {patient_id}  ")]
    listed = [(signal, round(float(value), 2)) for _, _, signal, value, _ in rows]
    assert sorted(listed) == sorted(RESULTS[patient_id][0])
    assert run.status == (patient_id == "f10")
