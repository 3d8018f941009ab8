"""What runs every few seconds does not read the stays of the past."""

import pytest
from sqlalchemy import event, text

from app.endpoints.api.metrics import Snapshot
from app.endpoints.api.ward_list import list_ward
from app.scoring.sweep import sweep
from app.store.queue import BACKLOG
from app.store.reach import EVERYWHERE, Reach
from app.ward.board import read_board

OPEN, PAST = 20, 10_000
_FILL = f"""
    INSERT INTO patients (id) SELECT n FROM generate_series(1, {OPEN + PAST}) AS n;
    INSERT INTO stays (patient_key, ward, status, scored_at)
    SELECT key, 'ICU', CASE WHEN key > {PAST} THEN 'open' ELSE 'discharged' END, now()
    FROM patients;
    ANALYZE
"""
_OWE = """
    UPDATE stays SET data_version = data_version + 1, owed_since = now() - interval '1 minute'
    WHERE patient_key = :key RETURNING id
"""
READERS = {
    "sweep": sweep,
    "board": lambda services: read_board(services, EVERYWHERE),
    "one ward's board": lambda services: read_board(services, Reach.of(["ICU"]), "ICU"),
    "list": lambda services: list_ward(services, EVERYWHERE, None, 100),
    "metrics": lambda services: list(Snapshot(services).collect()),
}


@pytest.fixture(scope="module")
def hospital(module_services):
    with module_services.engine.begin() as connection:
        connection.exec_driver_sql(_FILL)
    return module_services


def most_rows(node):
    own = (node["Actual Rows"] + node.get("Rows Removed by Filter", 0)) * node["Actual Loops"]
    return max([own, *map(most_rows, node.get("Plans", []))])


@pytest.mark.parametrize("name", READERS)
def test_only_the_open_stays_are_read(hospital, name):
    sent = []

    def note(_connection, _cursor, statement, parameters, *_):
        sent.append((f"EXPLAIN (ANALYZE, FORMAT JSON) {statement}", parameters))

    event.listen(hospital.autocommit, "before_cursor_execute", note)
    READERS[name](hospital)
    event.remove(hospital.autocommit, "before_cursor_execute", note)

    with hospital.autocommit.connect() as connection:
        plans = [connection.exec_driver_sql(*each).scalar_one()[0]["Plan"] for each in sent]
    assert OPEN <= max(map(most_rows, plans)) < PAST / 10


def test_a_discharged_stay_that_is_owed_a_score_is_still_swept(hospital):
    with hospital.engine.begin() as connection:
        stay_id = connection.scalar(text(_OWE), {"key": 1})
    sweep(hospital)
    assert hospital.redis.zpopmin(BACKLOG, 9)[0][0] == str(stay_id).encode()


def test_owing_an_open_stay_a_score_touches_no_index(hospital):
    in_place = text("SELECT pg_stat_get_xact_tuples_hot_updated('stays'::regclass)")
    with hospital.engine.connect() as connection:
        before = connection.scalar(in_place)
        connection.execute(text(_OWE), {"key": PAST + 1})
        assert connection.scalar(in_place) == before + 1
