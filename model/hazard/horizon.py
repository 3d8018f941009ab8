"""H(Δ), the chance of the event within Δ hours, from a Gaussian log-hazard.

The hazard s hours past the landmark is exp(log_hazard + slope·s). H rises with the log-hazard, so
its quantiles are the images of the Gaussian's.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike

from model.numerics.arrays import Floats, Ints
from model.policy import Policy, decide

_NODES, _WEIGHTS = hermegauss(32)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def exposure(slope: float, hours: ArrayLike) -> Floats:
    """The integral of exp(slope·s) from 0 to `hours`."""
    span = np.asarray(hours, dtype=float)
    return span if abs(slope) < 1e-12 else np.expm1(slope * span) / slope


def event_probability(log_hazard: ArrayLike, slope: float, hours: ArrayLike) -> Floats:
    return _probability(log_hazard, exposure(slope, hours))


def _probability(log_hazard: ArrayLike, exposed: Floats) -> Floats:
    return -np.expm1(np.exp(np.minimum(log_hazard, 50.0)) * -exposed)


def risk_quantile(mean: ArrayLike, sd: ArrayLike, slope: float, hours: float, q: float) -> Floats:
    shift = NormalDist().inv_cdf(q) * np.asarray(sd, dtype=float)
    return event_probability(np.asarray(mean, dtype=float) + shift, slope, hours)


def risk_mean(mean: ArrayLike, sd: ArrayLike, slope: float, hours: float) -> Floats:
    nodes = np.asarray(mean, dtype=float)[..., None] + np.multiply.outer(sd, _NODES)
    return event_probability(nodes, slope, hours) @ _WEIGHTS


class Outlook:
    """Several events at once, each with its hazard's slope and its policy.

    Risks come as the 1−q, 0.5 and q quantiles of H and then its mean, along the first axis.
    """

    def __init__(self, events: Sequence[tuple[float, Policy]]) -> None:
        self._slopes = [slope for slope, _ in events]
        self._exposure = np.array([[exposure(slope, own.horizon_hours)] for slope, own in events])
        self._l1, self._l2 = np.array([(own.l1, own.l2) for _, own in events]).T[:, :, None]
        shifts = [[NormalDist().inv_cdf(q) for q in (1 - own.q, 0.5, own.q)] for _, own in events]
        self._nodes = np.array([[*own, *_NODES] for own in shifts])

    def risks(self, mean: Floats, sd: Floats) -> Floats:
        """[4, E, T] from [E, T], at each policy's horizon."""
        at_nodes = mean[:, :, None] + sd[:, :, None] * self._nodes[:, None]
        return _summed_up(_probability(at_nodes, self._exposure[:, None])).transpose(2, 0, 1)

    def risks_within(self, event: int, mean: float, sd: float, hours: ArrayLike) -> Floats:
        """[4, horizons], of one event."""
        exposed = exposure(self._slopes[event], hours)[:, None]
        return _summed_up(_probability(mean + sd * self._nodes[event], exposed)).T

    def decide(
        self, risks: Floats, withheld: ArrayLike = False, present: ArrayLike = False
    ) -> Ints:
        return decide(self._l1, self._l2, risks[0], risks[2], withheld, present)

    def decide_one(self, event: int, mean: Floats, sd: Floats) -> Ints:
        """One event's decisions, for a matrix of log-hazards."""
        shifts = self._nodes[event, :3:2, None, None]
        lower, upper = _probability(mean + sd * shifts, self._exposure[event])
        return decide(self._l1[event], self._l2[event], lower, upper)


def _summed_up(at_nodes: Floats) -> Floats:
    # Not a matrix product, whose last digit would depend on how many risks are asked for.
    at_nodes[..., 3] = (at_nodes[..., 3:] * _WEIGHTS).sum(axis=-1)
    return at_nodes[..., :4].copy()
