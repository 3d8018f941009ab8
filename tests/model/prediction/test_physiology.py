"""`deterioration` sees values alone. These hold for any patient, so they are tried on many."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from model.bundles.bundle import load_bundle
from model.prediction.assess import event_series
from model.readings.normal import NORMAL
from model.readings.signals import CATALOGUE
from tests.support import courses
from tests.support.courses import stay_of, vitals

BUNDLE = load_bundle("deterioration")
TESTS = [name for name in BUNDLE.signals if not CATALOGUE[name].vital]
# The middles of the ranges that laboratories print, apart from those that the model was given.
MIDDLE = {
    **{"fio2": 21, "etco2": 39, "base_excess": 0, "bicarbonate": 25, "ph": 7.4, "paco2": 40},
    **{"sao2": 97.5, "ast": 25, "bun": 14, "alkaline_phosphatase": 85, "calcium": 9.4},
    **{"chloride": 102, "creatinine": 0.9, "bilirubin_direct": 0.15, "glucose": 95, "ptt": 30},
    **{"lactate": 1.2, "magnesium": 2, "phosphate": 3.5, "potassium": 4.2, "bilirubin": 0.7},
    **{"troponin_i": 0.02, "hematocrit": 42, "hemoglobin": 14, "wbc": 7.5, "fibrinogen": 300},
    "platelets": 275,
}
many = settings(max_examples=60, deadline=None, derandomize=True)


@st.composite
def patients(draw):
    """Rows, from well to gravely ill, with some abnormal results; and the last hour."""
    rng = np.random.default_rng(draw(st.integers(0, 2**20)))
    hours, minutes = int(rng.choice([4, 12, 24, 56])), int(rng.choice([60, 60, 240]))
    illness = {n: rng.uniform(-0.3, 1.2) * rng.integers(2) for n in courses.NORMAL}
    illness |= dict.fromkeys(("systolic_bp", "diastolic_bp"), illness["mean_bp"])
    target = {n: v + illness[n] * (courses.SEPTIC[n] - v) for n, v in courses.NORMAL.items()}
    rows = vitals(hours, minutes, 0, hours, target, seed=rng.integers(1000))
    for name in rng.choice(TESTS, rng.integers(6), replace=False):
        latent = rng.normal(size=len(BUNDLE.signals))
        value = BUNDLE.longitudinal.from_latent(latent)[BUNDLE.signals.index(name)]
        rows.append((str(name), rng.integers(hours), value))
    return rows, hours


def risks(rows, at, **facts):
    """[lower, median, mean, upper] by event."""
    series = event_series(BUNDLE, stay_of(rows, **facts), [at])
    return np.array([[own.lower, own.median, own.mean, own.upper] for own in series])[..., 0].T


@many
@given(patients(), st.sets(st.sampled_from(TESTS), min_size=1), st.integers(0, 3))
def test_first_normal_results_never_raise_a_risk_by_a_tenth(patient, tests, hours_ago):
    rows, at = patient
    first = [(name, at - hours_ago, MIDDLE[name]) for name in tests - {row[0] for row in rows}]

    ratio = risks(rows + first, at) / risks(rows, at)

    assert ratio[1] == pytest.approx(1)
    assert ratio.max() <= 1.1


@many
@given(patients(), st.sampled_from(BUNDLE.signals), st.booleans(), st.sampled_from([0, 4, 100]))
def test_risk_does_not_fall_as_a_value_moves_further_from_normal(patient, name, upwards, hours):
    rows, at = patient
    start, signal = np.mean(NORMAL[name]), CATALOGUE[name]
    if signal.vital:
        times = sorted({time for own, time, _ in rows if own == name and time >= at - hours})
        rows = [row for row in rows if row[0] != name or row[1] not in times]
    else:
        times, rows = [at], [row for row in rows if row[0] != name]
    values = start + np.geomspace(0.01, 1, 8) * ((signal.high if upwards else signal.low) - start)

    found = np.array([risks(rows + [(name, t, value) for t in times], at) for value in values])

    share_of_highest = found / np.maximum.accumulate(found)
    assert share_of_highest[:, 1].min() >= 1 - 1e-9
    # The interval's width may change a little, as the refit takes the new value in.
    assert share_of_highest.min() >= 0.95


@many
@given(patients(), st.sampled_from(TESTS), st.floats(0.6, 1.6))
def test_repeating_a_test_with_the_same_result_changes_nothing(patient, name, factor):
    rows, at = patient
    value = float(np.clip(MIDDLE[name] * factor, CATALOGUE[name].low, CATALOGUE[name].high))
    rows = [row for row in rows if row[0] != name]

    once, often = (
        risks(rows + [(name, t, value) for t in times], at) for times in ([at], range(at + 1))
    )

    assert often[1] == pytest.approx(once[1])


@pytest.mark.parametrize("target", [courses.NORMAL, courses.SEPTIC], ids=["well", "ill"])
@pytest.mark.parametrize("admitted_at", [None, -30.0])
def test_neither_the_records_length_nor_the_rate_of_charting_counts(target, admitted_at):
    found = np.array(
        [
            risks(vitals(hours, minutes, -2, 1, target), hours, admitted_at=admitted_at)[1]
            for hours, minutes in ((4, 60), (24, 60), (200, 60), (24, 1), (24, 240))
        ]
    )

    assert found == pytest.approx(np.tile(found[0], (5, 1)))


def test_room_air_is_the_same_charted_or_not():
    rows = vitals(24, decline_from=0, seed=1)

    charted = [("fio2", hour, 21) for hour in range(0, 25, 4)] + [("oxygen_flow", 24, 0)]

    assert risks(rows + charted, 24) == pytest.approx(risks(rows, 24), rel=0.02)
