import numpy as np
import pytest

from model.errors import InputError
from model.policy import ABSTAIN, ALERT, NO_ALERT, Policy


def cases(count=200):
    rng = np.random.default_rng(0)
    for _ in range(count):
        lower, upper = np.sort(rng.random((2, 100)), axis=0)
        yield Policy(rng.uniform(0.01, 3), rng.uniform(0.01, 1), 0.75), lower, upper


def test_it_is_the_papers_rule_of_two_thresholds():
    for policy, lower, upper in cases():
        l1, l2, width = policy.l1, policy.l2, upper - lower
        below = np.minimum(l1 * (1 + width) / (1 + l1), l2)
        above = np.maximum(l1 * (1 + width) / (1 + l1), 1 + width - l2 / l1)
        expected = np.select([upper <= below, upper >= above], [NO_ALERT, ALERT], ABSTAIN)

        assert (policy.decide(lower, upper) == expected).all()


def test_a_point_estimate_gets_the_papers_special_case():
    for policy, risk, _ in cases():
        even = policy.l1 / (1 + policy.l1)
        below, above = min(policy.l2, even), max(1 - policy.l2 / policy.l1, even)
        expected = np.select([risk <= below, risk >= above], [NO_ALERT, ALERT], ABSTAIN)

        assert (policy.decide(risk, risk) == expected).all()


def test_a_nan_abstains():
    assert (Policy(0.04, 0.035, 0.75).decide([np.nan, 0.0], [0.0, np.nan]) == ABSTAIN).all()


@pytest.mark.parametrize(
    ("values", "name"), [((0, 1, 0.7), "l1"), ((1, np.nan, 0.7), "l2"), ((1, 1, 1), "q")]
)
def test_an_impossible_setting_is_named(values, name):
    with pytest.raises(InputError, match=name):
        Policy(*values)
