"""Global parameters of the longitudinal model, and the local ones that they govern.

Signal d is f_d(t) = Σ_r w_dr·g_r(t) + κ_d·v_d(t), seen through Student-t noise of scale σ_d. The
latent functions are numbered with the R shared ones first and the D signal-specific ones after.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from model.numerics.arrays import Floats, Ints
from model.readings.signals import CATALOGUE, CODES, SIGNALS, Transform

DEGREES_OF_FREEDOM = 3.0
SHORTEST_SCALE_MINUTES = 0.1
SCALE_RANGE_MINUTES = 15_000.0
SHORTEST_SPAN_HOURS = 1.0

# In population standard deviations. A run of equal values, as of FiO2 or GCS, would otherwise
# drive κ and σ to zero under any prior, and the model would rule out all change.
SPECIFIC_FLOOR = 0.15
NOISE_FLOOR = 0.05


@dataclass(frozen=True)
class Scaling:
    """Maps a signal to a scale on which the population is roughly a standard normal."""

    signal: str
    transform: Transform
    offset: float
    centre: float
    spread: float

    @classmethod
    def learn(cls, signal: str, values: Floats) -> Self:
        transform = CATALOGUE[signal].transform
        offset = {
            "identity": 0.0,
            "log": max(0.05 * float(np.median(values)), 1e-3),
            "saturation": CATALOGUE[signal].high + 3.0,
        }[transform]
        warped = cls(signal, transform, offset, 0.0, 1.0).to_latent(values)
        warped = np.clip(warped, *np.quantile(warped, [0.002, 0.998]))
        spread = float(warped.std())
        return cls(signal, transform, offset, float(warped.mean()), spread if spread > 1e-6 else 1)

    def to_latent(self, values: Floats) -> Floats:
        if self.transform == "log":
            values = np.log(values + self.offset)
        elif self.transform == "saturation":
            values = -np.log(self.offset - values)
        return (values - self.centre) / self.spread

    def from_latent(self, latent: Floats) -> Floats:
        values = latent * self.spread + self.centre
        if self.transform == "log":
            values = np.exp(values) - self.offset
        elif self.transform == "saturation":
            values = self.offset - np.exp(-values)
        return np.clip(values, CATALOGUE[self.signal].low, CATALOGUE[self.signal].high)


class Dynamics(NamedTuple):
    """One stay's model, in the form that the filters take."""

    loadings: Floats  # [D, R+1]: w, then κ
    noise: Floats  # [D]: σ
    decay: Floats  # [R+D]: 1/(2l), per hour


@dataclass(frozen=True, eq=False)
class Longitudinal:
    """The global parameters.

    A stay's local parameters are a [D, R+2] table with columns w_1..w_R, log κ and log σ (each of
    the last two before its floor is added). They have independent Gaussian priors.
    """

    scalings: tuple[Scaling, ...]
    rule_slope: Floats  # [R+D]: β
    rule_intercept: Floats  # [R+D]: β0
    prior_mean: Floats  # [D, R+2]
    prior_sd: Floats  # [D, R+2]
    # [D]: scales a signal's fitted w, κ and σ together, so that its forecasts cover as they claim.
    inflation: Floats
    history_rates: Floats  # c, per hour
    # The rule stops following the record's length here, so that it cannot act as a clock.
    span_limit_hours: float = 24.0
    # Each signal gives at most one point per step of this length; 0 keeps every reading.
    resolution_hours: float = 1.0
    # Whether a failed vital sign is taken at its word. Models of format 1 were trained without.
    believes_collapse: bool = False
    # Each signal's normal range in catalogue units, for a hazard that reads departures from it.
    normal: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def shared(self) -> int:
        return self.prior_mean.shape[1] - 2

    @cached_property
    def signals(self) -> tuple[str, ...]:
        return tuple(scaling.signal for scaling in self.scalings)

    @cached_property
    def index_of_code(self) -> Ints:
        """Each catalogue code's position among this model's signals, or −1 if it is unused."""
        index = np.full(len(SIGNALS), -1)
        index[[CODES[name] for name in self.signals]] = np.arange(len(self.signals))
        return index

    def to_latent(self, signal: Ints, values: Floats) -> Floats:
        """`Scaling.to_latent` for readings of mixed signals."""
        sign, offset, centre, spread = self._scaling_table
        warped, signs = values.astype(float), sign[signal]
        rows = (signs != 0).nonzero()[0]
        signs = signs[rows]
        warped[rows] = signs * np.log(offset[signal[rows]] + signs * warped[rows])
        return (warped - centre[signal]) / spread[signal]

    def from_latent(self, latent: Floats) -> Floats:
        """`Scaling.from_latent` for all signals at once, along the last axis."""
        sign, offset, centre, spread = self._scaling_table
        warped = latent * spread + centre
        values = np.where(sign == 0, warped, sign * (np.exp(sign * warped) - offset))
        return np.clip(values, *self._limits)

    @cached_property
    def latent_normal(self) -> Floats:
        """[2, D]: the ends of `normal`."""
        ends = np.array([self.normal[name] for name in self.signals], dtype=float).T
        return np.array([self.to_latent(np.arange(len(self.signals)), end) for end in ends])

    @cached_property
    def _limits(self) -> Floats:
        return np.array([(CATALOGUE[name].low, CATALOGUE[name].high) for name in self.signals]).T

    @cached_property
    def _scaling_table(self) -> Floats:
        sign = {"identity": 0.0, "log": 1.0, "saturation": -1.0}
        return np.array(
            [(sign[s.transform], s.offset, s.centre, s.spread) for s in self.scalings]
        ).T

    def log_spans(self, signal: Ints, time: Floats) -> Floats:
        """log t̄ in minutes for each latent function. An unmeasured signal takes the stay's."""
        spans = np.full(self.shared + len(self.scalings), time[-1] if len(time) else np.inf)
        spans[self.shared + signal] = time  # Times ascend, and the last assignment wins.
        return np.log(60 * np.clip(spans, SHORTEST_SPAN_HOURS, self.span_limit_hours))

    def decay(self, log_spans: Floats) -> Floats:
        """The paper's length-scale rule, as the kernel's decay per hour."""
        squashed = 1 / (1 + np.exp(-(self.rule_slope * log_spans + self.rule_intercept)))
        return 30 / (SHORTEST_SCALE_MINUTES + SCALE_RANGE_MINUTES * squashed)


def dynamics_of(local: Floats, decay: Floats, inflation: Floats) -> Dynamics:
    loadings = local[:, :-1].copy()
    loadings[:, -1] = np.hypot(SPECIFIC_FLOOR, np.exp(local[:, -2]))
    noise = np.hypot(NOISE_FLOOR, np.exp(local[:, -1]))
    return Dynamics(loadings * inflation[:, None], noise * inflation, decay)
