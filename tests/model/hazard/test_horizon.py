import numpy as np
import pytest
from scipy.integrate import quad

from model.hazard.horizon import event_probability, risk_mean, risk_quantile


@pytest.mark.parametrize("slope", [0.0, 1e-13, -0.03, 0.05])
@pytest.mark.parametrize("hours", [0.5, 12, 48])
def test_the_probability_is_the_integrated_hazard(slope, hours):
    accumulated, _ = quad(lambda s: np.exp(-5 + slope * s), 0, hours)

    assert event_probability(-5.0, slope, hours) == pytest.approx(1 - np.exp(-accumulated))


def test_quantiles_and_mean_are_those_of_samples():
    samples = event_probability(np.random.default_rng(0).normal(-4, 0.9, 400_000), -0.02, 12)

    for q in (0.1, 0.5, 0.75):
        assert risk_quantile(-4, 0.9, -0.02, 12, q) == pytest.approx(
            np.quantile(samples, q), rel=0.01
        )
    assert risk_mean(-4, 0.9, -0.02, 12) == pytest.approx(samples.mean(), rel=0.01)
