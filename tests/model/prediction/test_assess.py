"""An assessment depends on the bundle, the data known by then, and the time: on nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from model.bundles.bundle import load_bundle
from model.policy import DECISIONS
from model.prediction.assess import assess, risk_series, risk_within
from model.prediction.checkpoint import Checkpoint
from model.prediction.curves import signal_curves
from model.prediction.resumption import resume
from model.readings.signals import SIGNALS
from model.readings.stay import Readings, Stay
from tests.support.courses import decline, lactates, stay_of, vitals

BUNDLE = load_bundle("sepsis")
EPOCH_HOURS = 497_123.456789


def irregular_stay(seed=0):
    rng = np.random.default_rng(seed)
    rows = vitals(55, minutes=7, decline_from=20, seed=seed) + lactates([1, 2, 3, 5], every=13)
    return stay_of([row for row in rows if rng.random() < 0.6 and not 30 < row[1] < 39])


def numbers(assessment):
    return assessment.log_hazard.mean, assessment.log_hazard.sd


def test_a_series_is_the_assessments_at_its_times():
    stay, times = irregular_stay(), np.random.default_rng(1).uniform(-2, 60, 60)

    series = risk_series(BUNDLE, stay, times)

    for row, time in enumerate(times):
        one = assess(BUNDLE, stay, time)
        assert (series.lower[row], series.mean[row]) == pytest.approx(
            (one.risk.lower, one.risk.mean)
        )
        assert DECISIONS[series.decision[row]] == one.decision


@pytest.mark.parametrize("every", [0.37, 5.0])
def test_resuming_needs_only_the_readings_since_the_cut(every):
    stay = stay_of([(n, t + EPOCH_HOURS, v) for n, t, v in vitals(52, 5, 20, seed=3)], EPOCH_HOURS)
    checkpoint, cuts = None, set()
    for time in EPOCH_HOURS + np.arange(0, 56, every):
        cut = checkpoint.cut if checkpoint else -np.inf
        recent = replace(stay, readings=stay.readings.select(stay.readings.time >= cut))

        (resumed,), checkpoint = resume(BUNDLE, recent, time, checkpoint)

        assert numbers(resumed) == pytest.approx(numbers(assess(BUNDLE, stay, time)), abs=1e-7)
        checkpoint = checkpoint and Checkpoint.from_bytes(checkpoint.to_bytes())
        cuts.add(cut)
    assert len(cuts) > 9


def test_a_damaged_checkpoint_is_ignored():
    stored = resume(BUNDLE, irregular_stay(), 30.0, None)[1].to_bytes()

    for damaged in (b"", stored[:-9], stored[:99] + b"?" + stored[100:]):
        assert Checkpoint.from_bytes(damaged) is None


def test_order_and_the_time_axis_do_not_matter():
    stay = irregular_stay()
    shuffled = stay.readings.select(np.random.default_rng(0).permutation(len(stay.readings)))
    moved = Stay(replace(shuffled, time=shuffled.time + EPOCH_HOURS), EPOCH_HOURS, stay.covariates)

    assert numbers(assess(BUNDLE, moved, 50 + EPOCH_HOURS)) == pytest.approx(
        numbers(assess(BUNDLE, stay, 50))
    )


def test_a_result_counts_from_when_it_is_available():
    without, full = stay_of(vitals(12)), stay_of([*vitals(12), ("lactate", 5.0, 6.0)])
    late = replace(
        full, readings=replace(full.readings, available=np.append(without.readings.time, 9.0))
    )

    found = risk_series(BUNDLE, late, [8.0, 10.0, 3.0]).mean[:2]

    assert found == pytest.approx(
        [assess(BUNDLE, without, 8).risk.mean, assess(BUNDLE, full, 10).risk.mean]
    )
    assert assess(BUNDLE, full, 8).risk.mean > 1.05 * found[0]


def test_the_risk_at_another_horizon_follows_from_the_log_hazard():
    usual = assess(BUNDLE, stay_of(vitals(10)), 10)

    assert risk_within(BUNDLE, usual.log_hazard, 12) == usual.risk
    assert risk_within(BUNDLE, usual.log_hazard, 2000).median > 2 * usual.risk.median


@pytest.mark.parametrize("rows", [[], [("lactate", 1.0, 9.0)], [("gcs", 1.0, 3.0)]])
def test_a_stay_without_vital_signs_abstains(rows):
    assessment = assess(BUNDLE, stay_of(rows), 1.0)

    assert assessment.decision == "abstain"
    assert "no recent vital signs" in assessment.reason


@st.composite
def any_reading(draw):
    signal = draw(st.sampled_from(SIGNALS))
    return signal.name, draw(st.floats(0, 400)), draw(st.floats(signal.low, signal.high))


@settings(max_examples=60)
@given(st.lists(any_reading(), max_size=80), st.floats(0, 5000))
def test_any_plausible_data_gives_a_coherent_answer(rows, at):
    assessment = assess(BUNDLE, Stay(Readings.from_rows(rows)), at)

    risk, shares = assessment.risk, [part.log_hazard for part in assessment.contributions]
    assert 0 < risk.lower < risk.median < risk.upper < 1
    assert assessment.log_hazard.baseline + sum(shares) == pytest.approx(assessment.log_hazard.mean)
    assert np.all(np.diff(np.abs(shares)) <= 0)


def test_a_curve_follows_the_readings_and_marks_the_wild_one():
    rows = [(n, t, 220.0 if (n, t) == ("heart_rate", 12) else v) for n, t, v in decline(seed=1)]

    curve = next(c for c in signal_curves(BUNDLE, stay_of(rows), 30.0) if c.signal == "heart_rate")

    assert curve.reading_time[curve.outlier].tolist() == [12.0]
    assert np.interp([0, 12, 24], curve.time, curve.median) == pytest.approx([76, 102, 128], abs=6)
    width = np.interp([24, 30], curve.time, curve.upper - curve.lower)
    assert width[1] > 1.5 * width[0]
