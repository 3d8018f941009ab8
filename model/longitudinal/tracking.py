"""Follows one stay through time: refits on a schedule fixed by the data, and filters in between.

The posterior at a time therefore depends on the data up to then and on nothing else, whether it
is reached in one go, hour by hour, or from a checkpoint.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby

import numpy as np

from model.longitudinal.filtering import Output, absorb, observe_until
from model.longitudinal.parameters import Dynamics, Longitudinal
from model.longitudinal.points import NEVER, Points, elapsed, step_start, to_points
from model.longitudinal.refit import refit
from model.longitudinal.state import State, initial_state
from model.longitudinal.tallies import TALLIES
from model.numerics.arrays import Floats, Ints
from model.readings.derived import with_stand_ins, with_urine_rate
from model.readings.signals import SIGNALS
from model.readings.stay import Readings

# Hours of record. Doubling keeps the work of all refits together in proportion to the stay.
REFIT_HOURS = np.array([8.0, *(24.0 * 2.0 ** np.arange(12))])
_TIMES_PER_BATCH = 48
_LEAST = np.array([signal.low for signal in SIGNALS], dtype=float)


@dataclass(frozen=True)
class Posterior:
    """The signals and their histories at some times, entry `layer·D + d`, on the latent scale."""

    time: Floats  # [T], on the stay's own axis
    elapsed: Floats  # [T], since the first reading; 0 before there is one
    mean: Floats
    covariance: Floats
    tallies: Floats
    noise: Floats  # [D], at the last time
    # The data behind it, which may run past these times. From a checkpoint, `readings` has only
    # the recent ones.
    points: Points
    readings: Readings


@dataclass
class Progress:
    """How far a stay has been taken: `state` holds the first `absorbed` points."""

    refits: int
    dynamics: Dynamics
    state: State
    absorbed: int

    def copy(self) -> "Progress":
        return replace(self, state=self.state.copy())


class Tracker:
    """Call with ascending times. `ranks` collects each point's quantile in its own forecast."""

    def __init__(
        self,
        model: Longitudinal,
        origin: float,
        points: Points,
        readings: Readings,
        progress: Progress | None = None,
        rank_points: bool = False,
    ) -> None:
        self.model, self.origin, self.points, self.progress = model, origin, points, progress
        self.readings = readings
        self.ranks = np.full(len(points.time) if rank_points else 0, np.nan)
        self._weights = np.full(len(points.time), np.nan)
        self.refit_times = _refit_times(model.resolution_hours)

    @classmethod
    def start(cls, model: Longitudinal, readings: Readings, rank_points: bool = False) -> "Tracker":
        used = used_readings(model, readings)
        origin = float(used.time.min()) if len(used) else 0.0
        return cls(model, origin, to_points(model, used, origin), readings, rank_points=rank_points)

    def posteriors(self, times: Floats) -> Iterator[Posterior]:
        since_origin = elapsed(times, self.origin)
        known = np.searchsorted(self.points.time, since_origin, side="right")
        since_origin[known == 0] = 0.0
        due = self._refits_due(known).tolist()
        for first in range(0, len(times), _TIMES_PER_BATCH):
            batch = slice(first, first + _TIMES_PER_BATCH)
            out = self._observe(since_origin[batch], known[batch], due[batch])
            assert self.progress is not None
            behind = self.progress.dynamics.noise, self.points, self.readings
            yield Posterior(times[batch], since_origin[batch], *out, *behind)

    def settled_time(self) -> float:
        """The latest step boundary that new readings are unlikely to fall behind."""
        latest = self.points.time[-1]
        boundary = step_start(latest - 1.0, self.model.resolution_hours)
        return float(self.refit_times[self.refit_times <= latest].max(initial=boundary))

    def advance_to(self, boundary: float) -> Progress:
        """Take in the points before a step boundary, under the stay's latest refit."""
        progress = self._after_refit(int(self._refits_due(np.array([len(self.points.time)]))[0]))
        self._absorb(progress, int(np.searchsorted(self.points.time, boundary)), self.ranks)
        return progress

    def _observe(self, times: Floats, known: Ints, due: list[int]) -> tuple[Floats, Floats, Floats]:
        """The means, covariances and tallies, each under the refit that is `due` at its time."""
        signals, rates = len(self.model.signals), self.model.history_rates
        size, weights = signals * (1 + len(rates)), np.empty(len(self.points.time))
        mean, covariance = np.empty((len(times), size)), np.empty((len(times), size, size))
        tallies, rows = np.empty((len(times), TALLIES, signals)), slice(0, 0)
        for refits, members in groupby(due):
            rows = slice(rows.stop, rows.stop + len(list(members)))
            progress = self._after_refit(refits)
            progress.absorbed = observe_until(
                progress.state,
                self.points,
                self._weights,
                progress.absorbed,
                times[rows],
                known[rows],
                progress.dynamics,
                rates,
                Output(mean[rows], covariance[rows], tallies[rows], weights, self.ranks),
            )
        return mean, covariance, tallies

    def _refits_due(self, known: Ints) -> Ints:
        """A refit waits for a reading past its time, so silence alone never changes the model."""
        latest = np.concatenate([[-np.inf], self.points.time])[known]
        return np.searchsorted(self.refit_times, latest, side="right")

    def _after_refit(self, refits: int) -> Progress:
        if self.progress is not None and self.progress.refits == refits:
            return self.progress
        model, points = self.model, self.points
        count = int(np.searchsorted(points.time, self.refit_times[refits - 1])) if refits else 0
        rows = np.flatnonzero(points.replaced_by[:count] == NEVER)
        fit = refit(model, points.first(count))
        if not fit.converged:
            raise ArithmeticError("The local fit did not converge.")
        self._weights[rows] = fit.weights
        # Nothing has confirmed or contradicted a signal's newest point: leave it to the filter.
        newest = np.full(len(model.signals), -1)
        newest[points.signal[rows]] = rows
        self._weights[newest[newest >= 0]] = np.nan

        state = initial_state(len(fit.dynamics.decay), len(model.signals), len(model.history_rates))
        self.progress = Progress(refits, fit.dynamics, state, 0)
        self._absorb(self.progress, count, np.empty(0))
        return self.progress

    def _absorb(self, progress: Progress, stop: int, ranks: Floats) -> None:
        absorb(
            progress.state,
            self.points,
            self._weights,
            progress.absorbed,
            stop,
            NEVER,
            progress.dynamics,
            self.model.history_rates,
            np.empty(stop),
            ranks,
        )
        progress.absorbed = max(progress.absorbed, stop)


@cache
def _refit_times(resolution: float) -> Floats:
    return step_start(REFIT_HOURS, resolution)


def used_readings(model: Longitudinal, readings: Readings) -> Readings:
    if "urine_rate" in model.signals:
        readings = with_urine_rate(readings)
    if model.normal:  # What is not charted would otherwise count as normal.
        readings = with_stand_ins(readings)
    used, least = model.index_of_code[readings.signal] >= 0, _LEAST[readings.signal]
    # A pulse of 0 is stored, but lies beyond all that a model has learned from.
    if model.believes_collapse:
        readings = replace(readings, value=np.maximum(readings.value, least))
    else:
        used &= readings.value >= least
    return readings if used.all() else readings.select(used)


def posteriors(model: Longitudinal, readings: Readings, times: Floats) -> Iterator[Posterior]:
    """The posterior at each of the ascending `times`, from what was known by then, in batches."""
    whole = Tracker.start(model, readings)
    if readings.available is None:
        yield from whole.posteriors(times)
        return
    measured = np.searchsorted(np.sort(readings.time), times, side="right")
    known = np.searchsorted(
        np.sort(np.maximum(readings.time, readings.available)), times, side="right"
    )
    for pending, group in groupby(range(len(times)), key=lambda row: known[row] < measured[row]):
        if not pending:
            yield from whole.posteriors(times[list(group)])
            continue
        # While a result is awaited the past has a hole in it, so each time needs its own pass.
        for row in group:
            yield from Tracker.start(model, readings.known_at(times[row])).posteriors(times[[row]])
