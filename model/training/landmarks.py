"""The training table: the hazard's inputs at an hourly grid of landmarks, and what followed."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from model.cohorts.cohort import Case, Cohort
from model.events.outcome import Outcome
from model.hazard.inputs import Inputs
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.tracking import posteriors
from model.numerics.arrays import Bools, Floats, Ints
from model.prediction.batch import for_each_stay
from model.training.events import FollowUp, follow_up
from model.training.preparation import landmark_times

# A service is not told of an onset, and goes on scoring. The hours just after one show the event
# most plainly, so they count as landmarks with the event at hand. They never enter calibration.
OVERRUN_HOURS = 3.0
_NEAR_HOURS = 12.0
_FAR_PER_NEAR = 5
_DRAWS = 12


@dataclass(frozen=True)
class Landmarks:
    """One row per landmark. Each input comes from data up to its landmark only.

    All landmarks near an event are kept, and of the rest a sample, which `weight` makes up for.
    `deviations` are draws from the posterior less its mean: they stand in for a covariance matrix
    per row, which would not fit in memory.
    """

    cohort: Cohort
    inputs: Inputs
    case: Ints
    time: Floats
    weight: Floats
    centre: NDArray[np.float32]
    spread: NDArray[np.float32]
    deviations: NDArray[np.float16]  # [rows, layers·D, draws]

    @property
    def trusted(self) -> Bools:
        limit = self.cohort.trusted_hours
        return self.time <= (np.inf if limit is None else limit)

    @property
    def at_risk(self) -> Floats:
        """The chance that the event is still to come, with an onset spread over its interval."""
        outcomes = map(_outcome, self.cohort.cases)
        earliest, latest = np.array([(o.earliest, o.latest) for o in outcomes])[self.case].T
        chance = (self.time < latest).astype(float)
        inside = (earliest < self.time) & (self.time < latest) & np.isfinite(latest)
        chance[inside] = (latest - self.time)[inside] / (latest - earliest)[inside]
        return chance

    def follow_up(self, hours: float) -> FollowUp:
        starts = np.searchsorted(self.case, np.arange(1, len(self.cohort.cases)))
        parts = [
            _follow_up(self.cohort, _outcome(case), times, hours)
            for case, times in zip(self.cohort.cases, np.split(self.time, starts), strict=True)
        ]
        return FollowUp._make(np.concatenate(column) for column in zip(*parts, strict=True))

    def inputs_at(self, rows: Ints, inputs: Inputs) -> tuple[Floats, Floats]:
        """The centre and spread of some of the table's inputs."""
        columns = [self.inputs.names.index(name) for name in inputs.names]
        centre, spread = (part[rows].take(columns, axis=1) for part in (self.centre, self.spread))
        return centre.astype(float), spread.astype(float)

    def straight_variance(self, rows: Ints, inputs: Inputs, gradient: Floats) -> Floats:
        """The variance of Σ gradient·input over the Gaussian ones of `inputs`."""
        weights = np.zeros((len(inputs.names), self.deviations.shape[1]), np.float32)
        for entry, sign in ((inputs.plus, 1), (inputs.minus, -1)):
            weights[entry >= 0, entry[entry >= 0]] += sign
        on_posterior = gradient.astype(np.float32) @ weights
        draws = on_posterior[:, None, :] @ self.deviations[rows].astype(np.float32)
        return np.mean(draws[:, 0] ** 2, axis=1, dtype=float)


def gather_landmarks(
    cohort: Cohort, model: Longitudinal, names: Sequence[str], follow_up_hours: float, seed: int
) -> Landmarks:
    near_hours = max(_NEAR_HOURS, follow_up_hours)
    grids = [_grid(cohort, case) for case in cohort.cases]
    near = [
        (_outcome(case).kind != "right") & (grid >= _outcome(case).earliest - near_hours)
        for case, grid in zip(cohort.cases, grids, strict=True)
    ]
    near_count = sum(int(mask.sum()) for mask in near)
    kept = min(1.0, _FAR_PER_NEAR * near_count / max(sum(map(len, grids)) - near_count, 1))
    rngs = [np.random.default_rng([seed, zlib.crc32(case.id.encode())]) for case in cohort.cases]
    chosen = [mask | (rng.random(len(mask)) < kept) for mask, rng in zip(near, rngs, strict=True)]
    times = [grid[mask] for grid, mask in zip(grids, chosen, strict=True)]
    weight = np.where(np.concatenate(near), 1.0, 1 / kept)[np.concatenate(chosen)]
    return landmarks_at(cohort, model, names, times, weight, rngs)


def landmarks_at(
    cohort: Cohort,
    model: Longitudinal,
    names: Sequence[str],
    times: Sequence[Floats],
    weight: Floats,
    rngs: Sequence[np.random.Generator],
) -> Landmarks:
    """`times` and `rngs` have an entry for each case, and `weight` one for each time."""
    inputs, counts = Inputs(names, model), list(map(len, times))
    starts, size = np.cumsum([0, *counts]), len(model.signals) * (1 + len(model.history_rates))
    table = Landmarks(
        cohort,
        inputs,
        case=np.repeat(np.arange(len(counts)), counts),
        time=np.concatenate(times),
        weight=weight,
        centre=np.zeros((starts[-1], len(names)), np.float32),
        spread=np.zeros((starts[-1], len(names)), np.float32),
        deviations=np.zeros((starts[-1], size, _DRAWS), np.float16),
    )

    def fill(index: int) -> None:
        stay, row = cohort.cases[index].stay, starts[index]
        for posterior in posteriors(model, stay.readings, table.time[row : starts[index + 1]]):
            rows = slice(row, row := row + len(posterior.time))
            table.centre[rows], table.spread[rows] = inputs.at(posterior, stay)
            root = np.linalg.cholesky(posterior.covariance + 1e-6 * np.eye(size))
            table.deviations[rows] = root @ rngs[index].choice(
                [-1.0, 1.0], (len(root), size, _DRAWS)
            )

    def fill_or_ignore(index: int) -> None:
        try:
            fill(index)
        except ArithmeticError:  # One stay that cannot be fitted must not cost the whole run.
            table.weight[starts[index] : starts[index + 1]] = 0.0

    for_each_stay(fill_or_ignore, np.flatnonzero(counts).tolist(), "Landmarks")
    return table


def _outcome(case: Case) -> Outcome:
    assert case.outcome is not None
    return case.outcome


def _grid(cohort: Cohort, case: Case) -> Floats:
    times, outcome = landmark_times(cohort, case), _outcome(case)
    if outcome.kind == "right":
        return times[times <= outcome.earliest]
    if cohort.is_defined:  # From its onset the chart shows it, and nothing is left to predict.
        return times[times < outcome.latest]
    return times[times <= outcome.latest + OVERRUN_HOURS]


def _follow_up(cohort: Cohort, outcome: Outcome, times: Floats, hours: float) -> FollowUp:
    if outcome.kind == "right" and cohort.event_free_after_end:
        outcome = Outcome("right", np.inf, np.inf)
    after, overrun = follow_up(outcome, times, hours), times >= outcome.latest
    return FollowUp(
        after.survived, after.observed * ~overrun, np.where(overrun, hours, after.window)
    )
