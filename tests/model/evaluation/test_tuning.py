from dataclasses import replace

import numpy as np
import pytest

from model.errors import InputError
from model.evaluation.metrics import measure
from model.evaluation.rows import Rows
from model.evaluation.tuning import policy_for_budget, policy_for_ppv, policy_for_utility
from model.evaluation.utility import utility
from model.policy import ALERT, Policy
from tests.support.scored import cohort_of, exponential_stays, scored_with


def noisy_ward(seed):
    cohort, log_hazard = exponential_stays(2000, seed)
    random, rows = np.random.default_rng(seed + 100), len(log_hazard)
    mean = log_hazard + random.normal(0, 0.15, rows)
    return scored_with(cohort, mean, random.uniform(0.1, 0.9, rows), random.random(rows) < 0.02)


@pytest.fixture(scope="module")
def ward():
    return noisy_ward(0)


def under(policy, scored):
    return {name: own.value for name, own in measure(scored.with_policy(policy), 0).items()}


@pytest.mark.parametrize(("budget", "abstain"), [(0.02, 0), (0.1, 0.01), (0.1, 0.1), (0.25, 0.3)])
def test_the_budget_is_spent_and_not_exceeded(ward, budget, abstain):
    figures = under(policy_for_budget(ward, budget, abstain), ward)
    assert 0.96 * budget <= figures["alerts_per_patient_day"] <= budget
    assert figures["abstention_rate"] - figures["silence_rate"] == pytest.approx(abstain, abs=1e-3)


def test_the_budget_needs_no_labels_and_holds_on_other_stays(ward):
    cohort = ward.rows.cohort
    unlabelled = cohort.with_cases(replace(case, outcome=None) for case in cohort.cases)
    policy = policy_for_budget(replace(ward, rows=Rows.of(unlabelled)), 0.1, 0.05, (0.6, 0.75))
    assert policy == policy_for_budget(ward, 0.1, 0.05)
    assert under(policy, noisy_ward(1))["alerts_per_patient_day"] == pytest.approx(0.1, rel=0.2)


def test_the_q_that_catches_most_is_chosen(ward):
    qs = (0.55, 0.75, 0.99)
    caught = {q: under(policy_for_budget(ward, 0.1, 0.05, [q]), ward)["events_caught"] for q in qs}
    assert len(set(caught.values())) == 3
    assert policy_for_budget(ward, 0.1, 0.05, qs).q == max(caught, key=caught.get)


def test_a_least_ppv_is_met_and_costs_sensitivity(ward):
    loose, strict = (under(policy_for_ppv(ward, ppv, 0.05), ward) for ppv in (0.4, 0.6))
    assert 0.4 <= loose["ppv"] < 0.42
    assert 0.6 <= strict["ppv"] < 0.63
    assert strict["events_caught"] < loose["events_caught"]


def test_no_policy_on_a_grid_has_more_utility(ward):
    def gained(policy):
        return utility(ward.rows.since_onset, ward.with_policy(policy).risk.decision == ALERT)

    costs = np.geomspace(0.005, 0.2, 8)
    best_on_grid = max(gained(Policy(l1, l1 * k, 0.75)) for l1 in costs for k in (0.9, 0.98, 1))
    assert gained(policy_for_utility(ward, [0.75])) >= best_on_grid > 0


def test_targets_that_cannot_be_met_are_refused(ward):
    unlabelled = scored_with(cohort_of((23, None)), -5.0)
    with pytest.raises(InputError, match=r"No policy reaches a PPV of 1 .* the best is 0\.\d"):
        policy_for_ppv(ward, 1.0, 0.05)
    with pytest.raises(InputError, match="needs a cohort with events"):
        policy_for_ppv(unlabelled, 0.2, 0.05)
    with pytest.raises(InputError, match="too few"):
        policy_for_budget(unlabelled, 0.1, 0.05)
    with pytest.raises(InputError, match="positive number"):
        policy_for_budget(ward, float("nan"), 0.05)
