"""The bootstrap over stays. A stay's hours are far from independent, so they are drawn together.

A figure is an array of draws: its value on the cohort as it is, then on each resample. Figures
from one `Bootstrap` share their resamples, so their difference has a paired interval.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from model.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% percentile interval. What the data cannot tell is None."""

    value: float | None
    low: float | None = None
    high: float | None = None

    @classmethod
    def of(cls, draws: Floats) -> "Estimate":
        if not np.isfinite(draws[0]):
            return cls(None)
        defined = draws[1:][np.isfinite(draws[1:])]
        # An interval that ignored many resamples, or that has no width, would claim too much.
        if len(defined) <= 0.95 * (len(draws) - 1) or np.ptp(defined) == 0:
            return cls(float(draws[0]))
        low, high = np.quantile(defined, [0.025, 0.975])
        return cls(float(draws[0]), float(low), float(high))


def estimates(figures: Mapping[str, Floats]) -> dict[str, Estimate]:
    return {name: Estimate.of(draws) for name, draws in figures.items()}


class Bootstrap:
    def __init__(self, stays: int, resamples: int = 200, seed: int = 0) -> None:
        random = np.random.default_rng(seed)
        self.counts = np.ones((stays, 1 + resamples))
        for draw in range(1, 1 + resamples):
            self.counts[:, draw] = np.bincount(random.integers(stays, size=stays), minlength=stays)

    def total(self, case: Ints, values: ArrayLike = 1.0) -> Floats:
        """The sum of `values` over rows, in each draw. `case` says whose each row is."""
        per_row = np.broadcast_to(np.asarray(values, dtype=float), case.shape)
        return np.bincount(case, per_row, minlength=len(self.counts)) @ self.counts

    def mean(self, case: Ints, values: ArrayLike, weight: ArrayLike = 1.0) -> Floats:
        return ratio(self.total(case, np.multiply(values, weight)), self.total(case, weight))

    def histogram(self, case: Ints, bin_of_row: Ints, bins: int, values: Floats) -> Floats:
        """The sum of `values` in each bin and draw, shaped (bins, draws)."""
        used = values != 0
        entries = (values[used], (bin_of_row[used], case[used]))
        return np.asarray(sparse.csr_array(entries, shape=(bins, len(self.counts))) @ self.counts)

    def median(self, case: Ints, values: Floats) -> Floats:
        if not len(values):
            return np.full(self.counts.shape[1], np.nan)
        order = np.argsort(values)
        below = self.counts[case[order]].cumsum(axis=0)
        half = below[-1] / 2
        middle = values[order][[(below >= half).argmax(axis=0), (below > half).argmax(axis=0)],]
        return np.where(half > 0, middle.mean(axis=0), np.nan)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """NaN where the denominator is zero."""
    return numerator / np.where(denominator == 0, np.nan, denominator)
