import json
from dataclasses import asdict, replace

import numpy as np
import pytest

from model.cohorts import storage
from model.cohorts.cohort import Case, Cohort
from model.cohorts.storage import load_cohort, save_cohort
from model.errors import InputError
from model.events.outcome import Outcome
from model.readings.signals import CODES
from model.readings.stay import Readings, Stay

LATE_RESULT = Readings(
    np.array([CODES["lactate"], CODES["weight"]]),
    np.array([1 / 3, -2.0]),
    np.array([2.1, 80.0]),
    available=np.array([1.5, -2.0]),
)
NOTHING = LATE_RESULT.select(np.zeros(2, dtype=bool))
COHORT = Cohort(
    cases=(
        Case("é/1", Stay(LATE_RESULT, 0.0, {"age": 70}), 0, 9, Outcome("right", 9, np.inf), "N"),
        Case("007", Stay(NOTHING, None, {}, {"first_antibiotics": 2.5}), 1, 4, None),
        Case("3", Stay(LATE_RESULT, 0.0), 0, 5, Outcome("interval", 5, 8)),
    ),
    event="shock",
    source="made up",
    credit="Nobody’s",
    signals=("lactate",),
    covariates=("age",),
    milestones=("first_antibiotics",),
    trusted_hours=36,
    event_free_after_end=True,
)


def test_a_cohort_comes_back_as_it_was_saved(tmp_path):
    save_cohort(COHORT.with_cases(COHORT.cases[:1]), tmp_path / "cohort")
    save_cohort(COHORT, tmp_path / "cohort")
    np.testing.assert_equal(asdict(load_cohort(tmp_path / "cohort")), asdict(COHORT))


def test_only_further_events_need_version_2(tmp_path):
    others = {"Réa": Outcome("right", 9, np.inf), "fall": Outcome("interval", 1 / 3, 2)}
    cases = (replace(COHORT.cases[0], other_outcomes=others), *COHORT.cases[1:])
    several = replace(COHORT, cases=cases, other_events=tuple(others))
    for version, cohort in enumerate((COHORT, several), 1):
        save_cohort(cohort, tmp_path)
        assert json.loads((tmp_path / "cohort.json").read_text())["version"] == version
        np.testing.assert_equal(asdict(load_cohort(tmp_path)), asdict(cohort))


def test_signals_survive_a_change_of_the_catalogue(tmp_path, monkeypatch):
    save_cohort(COHORT, tmp_path)
    monkeypatch.setattr(storage, "CODES", {"weight": 0, "lactate": 1})
    assert load_cohort(tmp_path).cases[0].stay.readings.signal.tolist() == [1, 0]
    monkeypatch.setattr(storage, "CODES", {"weight": 0})
    with pytest.raises(InputError, match="holds lactate"):
        load_cohort(tmp_path)


def test_an_empty_cohort_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="no stays"):
        save_cohort(COHORT.with_cases([]), tmp_path / "cohort")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("readings.parquet", "PAR1", "readings.parquet has changed"),
        ("cases.parquet", None, "cases.parquet cannot be read"),
        ("cohort.json", "[", "damaged"),
        ("cohort.json", json.dumps({"format": storage.FORMAT, "version": 3}), "cannot read"),
        ("cohort.json", None, "is not a cohort"),
    ],
)
def test_damage_is_named(tmp_path, name, content, cause):
    save_cohort(COHORT, tmp_path)
    (tmp_path / name).unlink()
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        load_cohort(tmp_path)
