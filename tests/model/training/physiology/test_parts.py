"""The taper and the parameters' error, each on data whose truth is known."""

import numpy as np
import pytest

from model.hazard.terms import Taper
from model.training.events import FollowUp
from model.training.physiology.taper import fit_taper
from model.training.physiology.uncertainty import parameter_error


def test_a_taper_is_recovered():
    rng, truth = np.random.default_rng(0), Taper(3.0, 0.5, 0.4)
    total = rng.exponential(1.5, 200_000)
    waits = rng.exponential(np.exp(5.5 - total * truth.gain(total)))
    after = FollowUp(np.minimum(waits, 12), (waits < 12) * 1.0, np.zeros(len(total)))

    found = fit_taper(total, np.zeros(len(total)), np.ones(len(total)), after)

    assert (found.knee, found.kept) == pytest.approx((3.0, 0.4), rel=0.1)


@pytest.mark.parametrize(("between", "expected"), [(0.0, 0.1), (0.25, 0.27), (2.0, 0.364)])
def test_the_errors_of_the_sample_and_between_hospitals_are_recovered(between, expected):
    rng, groups = np.random.default_rng(0), 400
    shares = rng.exponential(1.0, (500, 2))
    # Each group of stays gives its own estimate, and the whole fit is their mean.
    errors = rng.normal(size=(groups, 3)) * [0.1, 0.3, 0.0] * groups**0.5
    own = errors[:, :1] + errors[:, 1:] @ shares.T
    by_fold = (own.sum(axis=0) - own) / (groups - 1)
    levels = rng.normal(size=(groups, 1))
    apart = np.linalg.lstsq(np.column_stack([np.ones(groups), errors]), levels, rcond=None)[0]
    levels -= np.column_stack([np.ones(groups), errors]) @ apart

    found = parameter_error(["a", "b"], shares, np.ones(500), by_fold, own + between * levels)

    assert found.baseline == pytest.approx(expected, abs=0.04)
    assert found.relative["a"] == pytest.approx(0.3, abs=0.04)
    assert found.relative.get("b", 0) < 0.02
