"""H(Δ), the chance of the event within Δ hours, from a Gaussian log-hazard.

The hazard s hours past the landmark is exp(log_hazard + slope·s). H rises with the log-hazard, so
its quantiles are the images of the Gaussian's.
"""

from statistics import NormalDist

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike

from model.numerics.arrays import Floats

_NODES, _WEIGHTS = hermegauss(32)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def exposure(slope: float, hours: ArrayLike) -> Floats:
    """The integral of exp(slope·s) from 0 to `hours`."""
    span = np.asarray(hours, dtype=float)
    return span if abs(slope) < 1e-12 else np.expm1(slope * span) / slope


def event_probability(log_hazard: ArrayLike, slope: float, hours: ArrayLike) -> Floats:
    return -np.expm1(-np.exp(np.minimum(log_hazard, 50.0)) * exposure(slope, hours))


def risk_quantile(mean: ArrayLike, sd: ArrayLike, slope: float, hours: float, q: float) -> Floats:
    shift = NormalDist().inv_cdf(q) * np.asarray(sd, dtype=float)
    return event_probability(np.asarray(mean, dtype=float) + shift, slope, hours)


def risk_mean(mean: ArrayLike, sd: ArrayLike, slope: float, hours: float) -> Floats:
    nodes = np.asarray(mean, dtype=float)[..., None] + np.multiply.outer(sd, _NODES)
    return event_probability(nodes, slope, hours) @ _WEIGHTS
