import numpy as np
import pytest
from scipy.special import expit

from model.evaluation.bootstrap import Bootstrap
from model.policy import ABSTAIN, ALERT, NO_ALERT
from model.study.forecasts import Forecast, Method
from model.study.loadings import describe_loadings
from model.study.sweep import DECISION_RATES, Sweep, decide, matched, rates


def simulated(seed, size=1500):
    """Half the log-hazards are noisy, and their forecasts say so."""
    random = np.random.default_rng(seed)
    truth, sd = random.standard_normal(size), random.choice([0.05, 3.0], size)
    label = random.random(size) < expit(3 * truth - 3.5)
    return Forecast.of_log_hazard(truth + sd * random.standard_normal(size) - 9, sd, 0.0), label


@pytest.fixture(scope="module")
def sides():
    (train, train_label), (test, test_label) = simulated(0), simulated(1)
    return Method(train, test), train_label, test_label


@pytest.fixture(scope="module")
def sweep(sides):
    return Sweep.of(*sides)


def test_rates_count_the_points_that_were_abstained_on():
    decision = np.array(
        [ALERT, ABSTAIN, ABSTAIN, NO_ALERT, ALERT, ALERT, ABSTAIN, NO_ALERT] + [0] * 2
    )
    label = np.arange(10) < 4
    found = rates(decision, label, Bootstrap(10, resamples=0), np.arange(10))
    assert {name: draws[0] for name, draws in found._asdict().items()} == pytest.approx(
        {
            "tpr": 1 / 4,
            "fpr": 2 / 6,
            "ppv": 1 / 3,
            "missed": 1 / 4,
            "alert_share": 0.3,
            "decision_rate": 0.7,
        }
    )


@pytest.mark.parametrize("rate", DECISION_RATES)
def test_a_chosen_policy_has_the_ppv_and_decision_rate_asked_for(sweep, rate):
    chosen = sweep.most_sensitive(0.15, rate)
    assert sweep.train.ppv[chosen] > 0.15
    assert sweep.test.decision_rate[chosen] == pytest.approx(rate, abs=0.05)


def test_test_labels_play_no_part_in_the_choice(sides, sweep):
    method, train_label, test_label = sides
    other = Sweep.of(method, train_label, ~test_label)
    assert other.most_sensitive(0.4) == sweep.most_sensitive(0.4) is not None
    assert sweep.most_sensitive(1.0) is None


def test_at_equal_rates_the_robust_policy_wins_where_wide_intervals_mark_bad_estimates(sides):
    method, train_label, test_label = sides
    caught = []
    for own in (method, method.under_point_policy()):
        decision = decide(matched(own, train_label, 0.125, 0.8), own.test)
        assert np.bincount(decision) / len(decision) == pytest.approx(
            [0.675, 0.125, 0.2], abs=0.003
        )
        caught.append(np.mean(decision[test_label] == ALERT))
    assert caught[0] > 1.2 * caught[1]


def test_loadings_leave_out_the_stays_that_never_measured_a_signal():
    shared = np.random.default_rng(0).standard_normal((30, 2))
    own = np.column_stack([shared, np.linalg.norm(shared, axis=1) / 4])
    loadings = np.stack([own, -own], axis=1)
    loadings[:18, 1] = [0, 0, 1]
    found = describe_loadings(("bun", "wbc"), loadings)
    assert found["shared_to_specific"]["wbc"] == pytest.approx({"stays": 12, "median": 4, "iqr": 0})
    assert found["correlations"][0]["correlation"] == pytest.approx(-1)
