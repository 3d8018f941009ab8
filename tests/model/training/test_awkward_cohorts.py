"""Each cohort trains to a model that gives numbers, or is refused before any work."""

import os
import subprocess
import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from model.bundles.bundle import load_bundle
from model.bundles.parts import Scope
from model.cohorts.cohort import Case, Cohort
from model.cohorts.storage import save_cohort
from model.events.outcome import Outcome
from model.longitudinal.tracking import Tracker
from model.prediction.assess import assess_events
from model.training import fast
from tests.support.command import wardwatch
from tests.support.courses import stay_of

PHYSIOLOGY = "--hazard", "physiology"
USUAL = {"heart_rate": 80, "systolic_bp": 120, "respiratory_rate": 16, "creatinine": 1.0}


def ward(stays=24, hours=14, onsets=6, signals=tuple(USUAL), age=60.0, **constant):
    """The first stays have the event an hour after their record; the last, a kidney injury."""
    rng, cases = np.random.default_rng(0), []
    for i in range(stays):
        rows = [
            (name, float(hour), constant.get(name) or USUAL[name] * rng.normal(1, 0.03))
            for hour in range(int(hours) + 1)
            for name in (*signals, *constant.keys() - set(signals))
        ]
        if i >= stays - onsets and "creatinine" in signals:
            rows.append(("creatinine", hours, 3.0))
        onset = hours + 1.0
        outcome = (
            Outcome("observed", onset, onset) if i < onsets else Outcome("right", hours, np.inf)
        )
        stay = replace(stay_of(rows), covariates={"age": age})
        cases.append(Case(str(i), stay, 0.0, hours, outcome))
    names = tuple(dict.fromkeys([*signals, *constant]))
    return Cohort(tuple(cases), "sepsis", "test", "", names, ("age", "never_known"))


def with_outcomes(cohort, change):
    return cohort.with_cases(replace(c, outcome=change(c.outcome)) for c in cohort.cases)


def at(earliest, latest):
    kind = "observed" if earliest == latest else "interval"
    return lambda outcome: outcome if outcome.kind == "right" else Outcome(kind, earliest, latest)


def with_falls(cohort, count):
    fall, none = Outcome("observed", 9, 9), Outcome("right", 14, np.inf)
    cases = (
        replace(case, other_outcomes={"Fall": fall if 8 <= i < 8 + count else none})
        for i, case in enumerate(cohort.cases)
    )
    return replace(cohort.with_cases(cases), other_events=("Fall",))


@pytest.fixture
def train(tmp_path):
    def run(cohort, *options):
        save_cohort(cohort, tmp_path / "cohort")
        out = tmp_path / "model.json"
        done = wardwatch("train", tmp_path / "cohort", "--out", out, "--iterations", 2, *options)
        if done.status:
            assert not out.exists()
            return done, None
        bundle = load_bundle(out)
        for assessment in assess_events(bundle, cohort.cases[-1].stay, 1.0):
            assert 0 < assessment.risk.lower <= assessment.risk.upper <= 1
        return done, bundle

    return run


@pytest.mark.parametrize("hazard", ["curves", "linear", "physiology"])
def test_signals_that_teach_nothing_are_left_out_and_an_onset_may_be_vague(train, hazard):
    cohort = with_outcomes(ward(fio2=21), at(3, 900))

    run, bundle = train(replace(cohort, signals=(*cohort.signals, "wbc")), "--hazard", hazard)

    assert bundle.signals == tuple(USUAL)
    assert "fio2 hardly ever differs from 21" in run.err
    assert "wbc is never measured" in run.err
    assert "Only 6 stays have an onset of sepsis" in run.err
    assert "Only 6 stays have an onset of sepsis" in bundle.card


@pytest.mark.parametrize(("hours", "onset"), [(0.0, 1.0), (0.9, 6.5), (1.0, 0.5)])
@pytest.mark.parametrize("hazard", ["curves", "physiology"])
def test_stays_of_an_hour_or_less_train_with_a_warning(train, hours, onset, hazard):
    cohort = with_outcomes(ward(hours=hours, signals=["heart_rate"]), at(onset, onset))

    run, bundle = train(cohort, "--hazard", hazard)

    assert "Hardly any stay without sepsis is followed for 12 hours" in run.err
    assert "Hardly any stay" in bundle.card


def test_laboratory_results_alone_still_train(train):
    assert train(ward(signals=["creatinine"]))[1].signals == ("creatinine",)


@pytest.mark.parametrize(
    ("cohort", "options", "cause"),
    [
        (ward(onsets=4), (), "needs 5 stays with sepsis; this cohort has 4."),
        (with_outcomes(ward(), at(0, 0)), (), "has 0, and 6 more with no judged hour before"),
        (with_outcomes(ward(), at(9000, 9000)), (), "Check the dates of the outcomes"),
        (ward(signals=[], heart_rate=80), (), "heart_rate hardly ever differs from 80"),
        (ward(hours=1), ("--event", "kidney_injury"), "has 0, and 6 more with no judged hour"),
        (ward(), ("--event", "fall"), "no outcomes for 'fall'. Its events are: sepsis, circ"),
        (with_falls(ward(), 2), ("--event", "sepsis", "--event", "fall"), "with Fall; this"),
        (with_falls(ward(), 6), ("--method", "paper"), "give --event one of sepsis, Fall"),
        (ward(signals=["creatinine"]), PHYSIOLOGY, "needs vital signs; the cohort has only"),
        (ward(age=9.0), PHYSIOLOGY, "judges patients of 16 or over with 3 kinds"),
        (replace(ward(), event="NEWS2"), (), "rename the event"),
    ],
)
def test_a_refusal_comes_first_and_names_the_cause(train, cohort, options, cause):
    run, _ = train(cohort, *options)

    assert (run.status, run.err.count("\n")) == (2, 1)
    assert cause in run.err


def test_recorded_and_defined_events_share_one_fit_of_the_signals(train):
    options = "--event", "kidney_injury", "--event", "fall", "--event", "FALL", "--event", "sepsis"

    with mock.patch.object(fast, "learn_signals", wraps=fast.learn_signals) as learn_signals:
        _, bundle = train(with_falls(ward(), 6), *options)

    assert learn_signals.call_count == 1
    assert [(own.name, own.defined, own.policy.horizon_hours) for own in bundle.events] == [
        ("kidney_injury", True, 24),
        ("Fall", False, 12),
        ("sepsis", False, 12),
    ]


def test_a_model_of_physiology_has_the_recorded_events_and_the_defined_ones(train):
    cohort = with_falls(ward(), 6)
    cohort = cohort.with_cases([*cohort.cases[:-1], replace(cohort.cases[-1], other_outcomes={})])

    _, bundle = train(cohort, *PHYSIOLOGY)

    assert [own.name for own in bundle.events] == ["sepsis", "Fall", "kidney_injury"]
    assert bundle.scope == Scope()


def test_with_no_outcomes_the_events_that_the_chart_shows_are_trained(train):
    run, bundle = train(with_outcomes(ward(), lambda _: None))

    assert [own.name for own in bundle.events] == ["kidney_injury"]
    assert "left out. Training needs 5 stays with circulatory_failure" in run.err


def test_a_stay_that_cannot_be_fitted_does_not_cost_the_run(train):
    cohort, posteriors = ward(), Tracker.posteriors
    cohort.cases[0].stay.readings.value[0] = 333.0

    def failing(tracker, times):
        if 333 in tracker.readings.value:
            raise ArithmeticError("The local fit did not converge.")
        return posteriors(tracker, times)

    with mock.patch.object(Tracker, "posteriors", failing):
        assert train(cohort, "--hazard", "linear")[0].status == 0


def test_the_mimic_demo_trains_in_a_few_plain_lines(shared_dir, tmp_path):
    demo = shared_dir / "data" / "mimic4-demo-meds.parquet"
    wardwatch("cohort", "mimic-meds", demo, "--out", tmp_path / "cohort")
    command = "train", tmp_path / "cohort", "--out", tmp_path / "shock.json", "--iterations", "20"
    environment = {name: value for name, value in os.environ.items() if "TF_CPP" not in name}

    run = subprocess.run(
        [sys.executable, "-m", "app", *command], capture_output=True, env=environment, check=True
    )

    bundle = load_bundle(tmp_path / "shock.json")
    assert (bundle.event, bundle.scope, len(bundle.events)) == ("septic shock", None, 1)
    assert '"format":1' in bundle.to_json().replace(" ", "")
    assert run.stderr.count(b"\n") <= 8
    assert b"\r" not in run.stderr
