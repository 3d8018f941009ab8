from hypothesis import given
from hypothesis import strategies as st

from app.endpoints.web.charts import decision_levels, value_axis
from model.policy import ALERT, NO_ALERT, Policy

costs = st.floats(0.005, 0.5)
shares = st.floats(0.01, 0.99)


@given(costs, costs, shares, shares)
def test_the_dashed_lines_tell_the_truth_about_the_policy(l1, l2, a, b):
    policy = Policy(l1, l2, 0.75)
    levels = list(decision_levels(policy).values())
    assert policy.decide(*sorted(levels[0] + (1 - levels[0]) * x for x in (a, b))) == ALERT
    assert policy.decide(*sorted(levels[-1] * x for x in (a, b))) == NO_ALERT


@given(st.integers(-4500, 10**6), st.integers(0, 10**5))
def test_an_axis_covers_its_values_with_a_few_distinct_labels(low, spread):
    low, high = low / 100, (low + spread) / 100
    axis = value_axis(low, high)
    assert axis.end - 1e-9 <= low <= high <= axis.start + 1e-9
    assert 2 <= len({tick.label for tick in axis.ticks}) == len(axis.ticks) <= 6
