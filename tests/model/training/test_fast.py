from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from app.cli.main import build_cli
from model.bundles.bundle import load_bundle
from model.cohorts.simulated import simulate_cohort
from model.cohorts.storage import save_cohort
from model.errors import InputError
from model.events.outcome import Outcome
from model.hazard.terms import Curve
from model.prediction.assess import assess
from model.training.design import input_names
from model.training.fast import landmarks_of, learn_hazards, learn_signals, train_fast
from model.training.landmarks import gather_landmarks
from model.training.settings import TrainingSettings
from tests.support.courses import stay_of
from tests.support.small_model import intercept_for, small_bundle, small_hazard, small_model

TRUTH = small_model(
    prior_sd=np.tile([0.03, 0.03, 0.2, 0.2], (3, 1)),
    history_rates=np.array([0.3]),
    resolution_hours=1.0,
)
CHANCES = np.array([0.95, 0.9, 0.3])


def simulated(stays, hazard=None):
    return simulate_cohort(TRUTH, hazard or small_hazard(), stays, 48, CHANCES, seed=1)


def in_truths_units(model):
    return np.array(
        [a.spread / b.spread for a, b in zip(model.scalings, TRUTH.scalings, strict=True)]
    )


def autocovariances(model):
    """Between the signals at several lags. Loadings alone are known only up to sign."""
    w, kappa = model.prior_mean[:, :-2], np.hypot(0.15, np.exp(model.prior_mean[:, -2]))
    decay = model.decay(np.full(5, np.log(24 * 60)))
    fades = np.exp(-np.outer([0, 1, 4, 16], decay))
    total = [(w * fade[:2]) @ w.T + np.diag(kappa**2 * fade[2:]) for fade in fades]
    return np.array(total) * np.outer(in_truths_units(model), in_truths_units(model))


@pytest.fixture(scope="module")
def recovered():
    settings = TrainingSettings(hazard="linear", iterations=200, follow_up_hours=1.0)
    return train_fast(simulated(3000), settings)


def assert_recovered(model, truth):
    assert autocovariances(model) == pytest.approx(autocovariances(truth), abs=0.12)
    noise = np.exp(model.prior_mean[:, -1]) * in_truths_units(model)
    assert noise == pytest.approx(np.exp(truth.prior_mean[:, -1]), rel=0.2)
    assert model.prior_sd[:2, -2:] == pytest.approx(0.2, abs=0.12)
    assert model.inflation == pytest.approx(1, abs=0.12)


def test_the_signals_parameters_are_recovered(recovered):
    assert_recovered(recovered.longitudinal, TRUTH)


def test_the_parameters_of_slow_and_noisy_signals_are_recovered():
    truth = replace(
        TRUTH,
        rule_intercept=intercept_for([80, 12, 40, 25, 60]),
        prior_mean=np.array([[0.5, 0.3, -0.4, -1], [-0.4, 0.5, -0.5, -0.9], [0.6, 0, -0.4, -1]]),
    )
    cohort = simulate_cohort(truth, small_hazard(), 2000, 48, CHANCES, seed=1)

    assert_recovered(
        learn_signals(cohort, TrainingSettings(hazard="linear", iterations=200)), truth
    )


def test_the_hazards_parameters_are_recovered(recovered):
    slopes = np.array(
        [np.diff(c.values) / np.diff(c.knots) for c in recovered.hazard.curves]
    ).ravel()

    assert slopes[:3] / in_truths_units(recovered.longitudinal) == pytest.approx(
        [0.7, -0.5, 0.4], abs=0.12
    )
    assert slopes[3] == pytest.approx(0.02, abs=0.006)
    assert recovered.hazard.baseline == pytest.approx(-5.0, abs=0.25)
    assert recovered.longitudinal.history_rates == pytest.approx([0.3], rel=0.5)


def test_a_u_shaped_curve_is_learned_and_record_length_is_not():
    u_shape = Curve("history1:heart_rate", np.array([-3.0, 0, 3]), np.array([3.0, 0, 3]))
    cohort = simulated(1500, replace(small_hazard(), baseline=-6.0, curves=(u_shape,)))
    # As in the 2019 data, most records without the event are cut short.
    cut = {"end": 24.0, "outcome": Outcome("right", 24.0, np.inf)}
    cases = [
        replace(c, **cut) if c.outcome.kind == "right" and i % 10 else c
        for i, c in enumerate(cohort.cases)
    ]
    cohort = replace(cohort.with_cases(cases), trusted_hours=18.0, event_free_after_end=True)
    model, settings = (
        replace(TRUTH, history_rates=np.array([0.3, 0.05])),
        TrainingSettings(iterations=150),
    )
    table = landmarks_of(cohort, model, settings)

    hazards = learn_hazards(table, model, np.arange(len(table.time)), settings)

    def log_hazard(hazard, pulse, hours):
        stay = stay_of([("heart_rate", float(hour), pulse) for hour in range(hours + 1)])
        return assess(
            replace(small_bundle(hazard), longitudinal=model), stay, hours
        ).log_hazard.mean

    low, middle, high = (log_hazard(hazards.bedside, pulse, 12) for pulse in (90.0, 120.0, 150.0))
    assert min(low, high) > middle + 0.5
    assert log_hazard(hazards.bedside, 120.0, 40) == pytest.approx(middle, abs=0.4)
    assert log_hazard(hazards.challenge, 120.0, 40) > middle + 0.7


def test_a_landmark_sees_nothing_that_came_later():
    cohort = simulated(30)
    short = cohort.with_cases(
        replace(case, stay=replace(case.stay, readings=case.stay.readings.known_at(10)))
        for case in cohort.cases
    )
    names = input_names(cohort, TRUTH, linear=True)

    whole, cut = (gather_landmarks(stays, TRUTH, names, 6, seed=0) for stays in (cohort, short))

    early = whole.time <= 10
    assert whole.centre[early] == pytest.approx(cut.centre[early])
    assert whole.centre[~early] != pytest.approx(cut.centre[~early])


def train(tmp_path, cohort, *options):
    save_cohort(cohort, tmp_path / "cohort")
    arguments = [
        "train",
        str(tmp_path / "cohort"),
        "--out",
        str(tmp_path / "my ward.json"),
        *options,
    ]
    return CliRunner().invoke(build_cli(), arguments, catch_exceptions=False)


def test_the_command_is_seeded(tmp_path):
    ids = []
    for run, seed in enumerate("001"):
        train(tmp_path / str(run), simulated(40), "--iterations", "2", "--seed", seed)
        ids.append(load_bundle(tmp_path / str(run) / "my ward.json").id)

    assert ids[0] == ids[1] != ids[2]
    assert ids[0].startswith("my-ward@")


@pytest.mark.parametrize(
    ("outcome", "message"),
    [(None, "no stays with an outcome"), (Outcome("right", 20, np.inf), "has 0")],
)
def test_a_cohort_without_events_is_refused(tmp_path, outcome, message):
    cohort = simulated(10)

    with pytest.raises(InputError, match=message):
        train(tmp_path, cohort.with_cases(replace(case, outcome=outcome) for case in cohort.cases))

    assert [path.name for path in tmp_path.iterdir()] == ["cohort"]
