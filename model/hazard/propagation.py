"""Pushes the posterior through each event's hazard, to a Gaussian over its log-hazard.

Each input's straight part is carried through the posterior's full covariance, and its remainder is
taken as independent of the others. With straight lines there is no remainder and the result is the
paper's closed form.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from model.hazard.combination import ERROR, MEAN, REST, SUMS, combine, recipe_of
from model.hazard.curves import GRADIENT, PARTS, REMAINDER, SHARE, evaluate, lay_out
from model.hazard.inputs import Inputs
from model.hazard.terms import Hazard
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.tracking import Posterior
from model.numerics.arrays import Floats
from model.readings.stay import Stay


class Moments(NamedTuple):
    mean: Floats  # [T]
    rest: Floats  # [T]: the variance, but for that of the straight parts
    error: Floats  # [T]: how much of it is the error of the hazard's own parameters
    share: Floats  # [T, I]: each input's part of the mean
    gradient: Floats  # [T, I]: the straight part's slope, for Gaussian inputs
    remainder: Floats  # [T, I]: the variance that the straight part leaves
    credited: Floats  # [T, S]: each subject's part of the mean
    slopes: Floats  # [T, layers·D]: the straight parts, on the posterior's entries


class Propagator:
    """A hazard laid out for evaluation."""

    def __init__(self, hazard: Hazard, model: Longitudinal) -> None:
        self.inputs = Inputs(hazard.inputs, model)
        self._table, self._recipe = lay_out(hazard, self.inputs), recipe_of(hazard, self.inputs)
        self._entries = len(model.signals) * (1 + len(model.history_rates))

    def moments(self, centre: Floats, spread: Floats) -> Moments:
        parts = np.zeros((len(PARTS), *centre.shape))
        evaluate(self._table, centre, spread, parts)
        return self._combined(parts, spread)

    def blended(self, share: Floats) -> Floats:
        """[T]: the sum of the terms `share` [T, I], after the blends and the taper."""
        parts = np.zeros((len(PARTS), *share.shape))
        parts[SHARE] = share
        return self._combined(parts, np.zeros(share.shape)).share.sum(axis=1)

    def _combined(self, parts: Floats, spread: Floats) -> Moments:
        times = len(spread)
        sums, slopes = np.empty((len(SUMS), times)), np.zeros((times, self._entries))
        credited = np.zeros((times, len(self.inputs.subjects)))
        combine(self._recipe, spread, parts, sums, credited, slopes)
        by_input = parts[SHARE], parts[GRADIENT], parts[REMAINDER]
        return Moments(sums[MEAN], sums[REST], sums[ERROR], *by_input, credited, slopes)


class Propagated(NamedTuple):
    mean: Floats  # [E, T]
    sd: Floats  # [E, T]
    moments: list[Moments]  # [E], each over its own inputs
    centre: Floats  # [T, I], over the inputs of all events
    spread: Floats  # [T, I]
    covariance_with_posterior: Floats  # [T, E, layers·D]


class Propagators:
    """The hazards of several events, whose inputs are computed once.

    `columns` holds each event's places among `inputs`.
    """

    def __init__(self, hazards: Sequence[Hazard], model: Longitudinal) -> None:
        self.each = tuple(Propagator(hazard, model) for hazard in hazards)
        names = list(dict.fromkeys(name for own in self.each for name in own.inputs.names))
        self.inputs = Inputs(names, model)
        self.columns = [
            np.array([names.index(name) for name in own.inputs.names], dtype=np.int64)
            for own in self.each
        ]

    def moments(self, event: int, centre: Floats, spread: Floats) -> Moments:
        own = self.columns[event]
        return self.each[event].moments(centre.take(own, axis=1), spread.take(own, axis=1))

    def __call__(self, posterior: Posterior, stay: Stay) -> Propagated:
        centre, spread = self.inputs.at(posterior, stay)
        moments = [self.moments(event, centre, spread) for event in range(len(self.each))]
        slopes = np.array([own.slopes for own in moments]).swapaxes(0, 1)
        covariance = slopes @ posterior.covariance
        straight = np.maximum((covariance * slopes).sum(axis=2).T, 0.0)
        mean = np.array([own.mean for own in moments])
        sd = np.sqrt(straight + [own.rest for own in moments])
        if not np.isfinite(mean + sd).all():
            raise ArithmeticError("The log-hazard is not finite.")
        return Propagated(mean, sd, moments, centre, spread, covariance)
