"""Metrics and logs of two API processes and a worker, after the same stretch of traffic."""

import json
import re
import socket
from pathlib import Path

import promql_parser
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import func, select, text

from app.store.tables.core import assessments
from tests.support.access import bearer, lab_result
from tests.support.charting import ago, post, reading, risk, vitals
from tests.support.stack import Stack
from tests.support.waiting import eventually
from tests.support.ward import new_key, sign_in

PATIENT, WARD, VALUE, WRONG_KEY = "MRN-4471", "Lovelace", 123.456789, "a-mistyped-key"
RULES = Path(__file__).parents[3] / "docs" / "prometheus-rules.yml"


def scrape(stack):
    families = text_string_to_metric_families(stack.client(None).get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@pytest.fixture(scope="module")
def pair(servers, tmp_path_factory):
    settings, log = servers.settings(log_level="DEBUG"), tmp_path_factory.mktemp("pair") / "log"
    with Stack(settings, log, ("api", "worker")) as first, Stack(settings, log, ("api",)) as second:
        yield first, second


@pytest.fixture(scope="module")
def key(pair):
    """The key that sent the traffic."""
    made = new_key(pair[0].services, "chief", "admin").text
    one, other = (stack.client(made) for stack in pair)
    chart = vitals(PATIENT, 2)
    one.put(f"/v1/patients/{PATIENT}", json={"ward": WARD})
    post(one, chart)
    post(other, [*chart[:5], reading(PATIENT, "glucose", VALUE), reading(PATIENT, "ph", VALUE)])
    other.post("/hl7", content=lab_result(PATIENT, ago(1)))
    risk(other, PATIENT)

    sign_in(one, made)
    one.get(f"/ward/patients/{PATIENT}")
    one.get("/ward/enter", params={"token": WRONG_KEY})
    one.get("/v1/patients", params={"ward": WARD, "limit": PATIENT})
    for client in (one, other):
        client.get(f"/v1/patients/{PATIENT}/risk", headers=bearer(WRONG_KEY))
        client.get(f"/nowhere/{PATIENT}")
    one.post("/hl7", content=f"MSH|^~\\&|{PATIENT}")
    one.post("/fhir", json={"resourceType": "Bundle", "entry": PATIENT})
    with socket.create_connection((one.base_url.host, one.base_url.port)) as raw:
        raw.sendall(f"GET /{PATIENT} not http\r\n\r\n".encode())
        raw.recv(1000)

    with pair[0].services.engine.begin() as connection:
        connection.execute(text("ALTER TABLE patients ADD CHECK (id LIKE '%1')"))
    failed = one.post("/v1/observations", json={"observations": [reading(f"{PATIENT}0")]})
    assert failed.status_code == 500
    return made


@pytest.mark.usefixtures("key")
def test_either_process_reports_the_counts_of_all(pair):
    with pair[0].services.engine.connect() as connection:
        stored = connection.scalar(select(func.count()).select_from(assessments))
    expected = {
        ("wardwatch_observations_total", "json", "accepted"): 22,
        ("wardwatch_observations_total", "json", "duplicate"): 5,
        ("wardwatch_observations_total", "json", "rejected"): 1,
        ("wardwatch_observations_total", "hl7", "accepted"): 1,
        ("wardwatch_observations_total", "csv", "accepted"): 0,
        ("wardwatch_http_requests_total", "GET /v1/patients/{patient_id}/risk", "401"): 2,
        ("wardwatch_http_requests_total", "POST /v1/observations", "500"): 1,
        ("wardwatch_http_requests_total", "unmatched", "404"): 2,
        ("wardwatch_stays_unscored",): 0,
        ("wardwatch_dependency_up", "postgres"): 1,
        ("wardwatch_dependency_up", "redis"): 1,
    }

    def total(found, name):
        return sum(value for series, value in found.items() if series[0] == name)

    def complete(found):
        counted = total(found, "wardwatch_assessments_total") >= stored > 0
        return counted and expected.items() <= found.items() and found

    for stack in pair:
        found = eventually(lambda stack=stack: complete(scrape(stack)), every=0.5)
        assert total(found, "wardwatch_open_stays") == 1
        lags = found["wardwatch_scoring_lag_seconds_count",]
        assert 1 <= lags <= total(found, "wardwatch_assessments_total")


def test_neither_logs_nor_metrics_hold_patient_data_or_keys(pair, key):
    log = pair[0].log_path.read_text()
    lines = [json.loads(line) for line in log.splitlines()]
    routes = {line.get("route") for line in lines}
    assert {"GET /v1/patients/{patient_id}/risk", "GET /ward/enter", "unmatched"} <= routes
    assert '"sqlstate": "23514"' in log
    for secret in (PATIENT, WARD, str(VALUE), WRONG_KEY, key[-20:], pair[0].admin_key):
        assert secret not in log
        assert secret not in str(scrape(pair[1]))


@pytest.mark.usefixtures("key")
def test_the_example_rules_parse_and_use_only_metrics_that_exist(pair):
    offered = {series[0] for series in scrape(pair[0])}
    rules = yaml.safe_load(RULES.read_text())["groups"][0]["rules"]
    used = set()
    for rule in rules:
        used |= set(re.findall(r"wardwatch_\w+", str(promql_parser.parse(rule["expr"]))))
    assert set() != used <= offered
