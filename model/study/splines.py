"""The JM baseline's first stage: a B-spline for each signal of each stay, with a shared prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import BSpline

from model.numerics.arrays import Floats
from model.training.paper.windows import Window

KNOTS = 20
_DEGREE = 3
_SIZE = KNOTS + _DEGREE - 1
_BASIS = BSpline(np.pad(np.linspace(0, 1, KNOTS), _DEGREE, mode="edge"), np.eye(_SIZE), _DEGREE)
_GRID = (np.arange(400) + 0.5) / 400
_BASIS_ON_GRID = _BASIS(_GRID)

_EM_STEPS = 15
_EM_WINDOWS = 400
_LEAST_VARIANCE = 1e-4


class _Sums(NamedTuple):
    """What a regression needs of each signal's readings; the last axis before these is D."""

    gram: Floats  # BᵀB
    cross: Floats  # Bᵀy
    square: Floats  # yᵀy
    readings: Floats


@dataclass(frozen=True)
class SplinePrior:
    """Independent Gaussians over each signal's coefficients, and the signal's noise variance."""

    mean: Floats  # [D, K]
    variance: Floats  # [D, K]
    noise: Floats  # [D]

    @classmethod
    def learn(cls, windows: Sequence[Window]) -> Self:
        """Empirical Bayes, by EM on an even selection of the windows."""
        chosen = np.unique(np.linspace(0, len(windows) - 1, _EM_WINDOWS).astype(int))
        columns = zip(*(_sums(windows[i]) for i in chosen), strict=True)
        sums = _Sums._make(np.array(column) for column in columns)
        signals = sums.square.shape[1]
        prior = cls(np.zeros((signals, _SIZE)), np.ones((signals, _SIZE)), np.full(signals, 0.1))
        for _ in range(_EM_STEPS):
            mean, covariance = prior._posterior(sums)
            second = covariance + mean[..., None] * mean[..., None, :]
            misfit = sums.square - 2 * (mean * sums.cross).sum(-1)
            misfit += (second * sums.gram).sum((-2, -1))
            variance = mean.var(0) + np.einsum("ndkk->ndk", covariance).mean(0)
            noise = misfit.sum(0) / np.maximum(sums.readings.sum(0), 1)
            prior = cls(mean.mean(0), *(np.maximum(v, _LEAST_VARIANCE) for v in (variance, noise)))
        return prior

    def history(self, window: Window, rate: float) -> Floats:
        """Each signal's fitted curve, averaged under the history weight ρ."""
        weights = np.exp(-rate * window.span * (1 - _GRID))
        return self._posterior(_sums(window))[0] @ (weights @ _BASIS_ON_GRID) / weights.sum()

    def _posterior(self, sums: _Sums) -> tuple[Floats, Floats]:
        precision = sums.gram / self.noise[:, None, None] + np.eye(_SIZE) / self.variance[..., None]
        covariance = np.linalg.inv(precision)
        pull = sums.cross / self.noise[:, None] + self.mean / self.variance
        return (covariance @ pull[..., None])[..., 0], covariance


def _sums(window: Window) -> _Sums:
    """The knots are spread over the window, as J-LTM's inducing points are."""
    basis = _BASIS(window.time / window.span)
    own = (window.signal == np.arange(len(window.measured))[:, None]) * window.present
    return _Sums(
        gram=(own[:, None, :] * basis.T) @ basis,
        cross=(own * window.value) @ basis,
        square=own @ window.value**2,
        readings=own.sum(axis=1),
    )
