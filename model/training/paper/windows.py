"""What the published model sees of a stay at one landmark."""

from collections.abc import Container
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from model.cohorts.cohort import Cohort
from model.cohorts.mimic import PAPER_SIGNALS
from model.errors import InputError
from model.longitudinal.parameters import SHORTEST_SPAN_HOURS, Scaling
from model.numerics.arrays import Floats, Ints
from model.readings.derived import with_urine_rate
from model.readings.signals import CODES
from model.readings.stay import Readings, Stay

_LEAST_PADDED_LENGTH = 256


class Window(NamedTuple):
    """Standardised readings known at a landmark, in hours since the window opens.

    Rows are padded to a power of two, so that a few compiled graphs serve all stays.
    """

    time: Floats  # [N]
    signal: Ints  # [N]
    value: Floats  # [N]
    present: Floats  # [N]: 0 for padding
    span: Floats  # []: t, the landmark
    last_times: Floats  # [D]: t̄ of each signal; the stay's where it is unmeasured
    measured: Floats  # [D]: 0 or 1
    covariates: Floats  # [P]


@dataclass(frozen=True, eq=False)
class Inputs:
    """The signals and covariates in use, and how the training stays standardise them."""

    scalings: tuple[Scaling, ...]
    covariates: tuple[str, ...]
    milestones: tuple[str, ...]
    low: Floats
    high: Floats
    centre: Floats
    spread: Floats

    @classmethod
    def learn(cls, cohort: Cohort, landmarks: list[Floats], without: Container[str] = ()) -> Self:
        """`landmarks` holds each case's times, which decide the spread of the covariates."""
        parts = [paper_readings(case.stay) for case in cohort.cases]
        signal = np.concatenate([part.signal for part in parts])
        value = np.concatenate([part.value for part in parts])
        scalings = tuple(
            Scaling.learn(name, value[signal == CODES[name]])
            for name in PAPER_SIGNALS
            if CODES[name] in signal and name not in without
        )
        if not scalings:
            raise InputError(
                f"The cohort has none of the paper's signals, like {PAPER_SIGNALS[0]}."
            )
        rows = np.concatenate(
            [
                _raw_covariates(cohort.covariates, cohort.milestones, case.stay, times)
                for case, times in zip(cohort.cases, landmarks, strict=True)
            ]
        )
        summary = np.array([_summarise(column) for column in rows.T]).reshape(-1, 4).T
        return cls(scalings, cohort.covariates, cohort.milestones, *summary)

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(scaling.signal for scaling in self.scalings)

    def covariates_at(self, stay: Stay, times: Floats) -> Floats:
        """x_t, one row a time. An unknown covariate takes the training mean."""
        raw = _raw_covariates(self.covariates, self.milestones, stay, times)
        return np.nan_to_num((np.clip(raw, self.low, self.high) - self.centre) / self.spread)

    def standardised(self, stay: Stay, at: float) -> Readings:
        """The readings known at `at`, with `signal` counting this model's signals."""
        known = paper_readings(replace(stay, readings=stay.readings.known_at(at)))
        index, value = np.full(len(known), -1), known.value.copy()
        for position, scaling in enumerate(self.scalings):
            own = known.signal == CODES[scaling.signal]
            index[own], value[own] = position, scaling.to_latent(value[own])
        order = np.lexsort((value, index, known.time))
        return Readings(index, known.time, value).select(order[index[order] >= 0])

    def window(self, stay: Stay, at: float) -> Window:
        readings = self.standardised(stay, at)
        opens = readings.time.min(initial=at - SHORTEST_SPAN_HOURS)
        time = readings.time - opens
        last_times = np.full(len(self.scalings), time[-1] if len(time) else at - opens)
        last_times[readings.signal] = time  # Times ascend, and the last assignment wins.
        length = max(_LEAST_PADDED_LENGTH, 1 << (len(time) - 1).bit_length())
        padding = (0, length - len(time))
        return Window(
            time=np.pad(time, padding),
            signal=np.pad(readings.signal, padding),
            value=np.pad(readings.value, padding),
            present=np.pad(np.ones(len(time)), padding),
            span=np.array(at - opens, dtype=float),
            last_times=np.maximum(last_times, SHORTEST_SPAN_HOURS),
            measured=np.isin(np.arange(len(self.scalings)), readings.signal).astype(float),
            covariates=self.covariates_at(stay, np.array([at]))[0],
        )


def paper_readings(stay: Stay) -> Readings:
    readings = with_urine_rate(stay.readings)
    return readings.select(np.isin(readings.signal, [CODES[name] for name in PAPER_SIGNALS]))


def _raw_covariates(
    covariates: tuple[str, ...], milestones: tuple[str, ...], stay: Stay, times: Floats
) -> Floats:
    fixed = np.tile([stay.covariates.get(name, np.nan) for name in covariates], (len(times), 1))
    since = times[:, None] - np.array([stay.milestones.get(name, np.inf) for name in milestones])
    return np.hstack([fixed, np.log1p(np.maximum(since, 0))])


def _summarise(column: Floats) -> tuple[float, float, float, float]:
    known = column[np.isfinite(column)]
    if not len(known):
        return 0.0, 0.0, 0.0, 1.0
    low, high = np.quantile(known, [0.005, 0.995], method="nearest")
    clipped = np.clip(known, low, high)
    return low, high, clipped.mean(), clipped.std() if high > low else 1.0
