"""One signal as it was charted, with no model between the reading and the answer."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from model.numerics.arrays import Floats, Ints
from model.readings.signals import CODES
from model.readings.stay import Readings

# A monitor's value is the median of its latest few readings, which one odd reading cannot move.
MEDIAN_READINGS = 5
MEDIAN_WINDOW_HOURS = 0.25
INSTANT_HOURS = 1e-6


@dataclass(frozen=True)
class Charted:
    """Values in time order. A row of −1 stands for no reading, and its time and value are NaN."""

    time: Floats
    value: Floats

    @classmethod
    def of(cls, readings: Readings, signal: str) -> Self:
        rows = np.flatnonzero(readings.signal == CODES[signal])
        time, value = readings.time[rows], readings.value[rows]
        order = np.lexsort((value, time))
        return cls(time[order], value[order])

    def steadied(self) -> "Charted":
        """Each value as the median of a monitor's latest few. Of two, the newer stands."""
        if not (self.time[2:] - self.time[:-2] <= MEDIAN_WINDOW_HOURS + INSTANT_HOURS).any():
            return self
        rows = np.arange(len(self.time))[:, None] - np.arange(MEDIAN_READINGS)
        ages = self.time[:, None] - self.time[np.maximum(rows, 0)]
        near = (rows >= 0) & (ages <= MEDIAN_WINDOW_HOURS + INSTANT_HOURS)
        window, size = np.sort(np.where(near, self.value[np.maximum(rows, 0)], np.inf)), near.sum(1)
        low, high = (window[rows[:, 0], middle] for middle in ((size - 1) // 2, size // 2))
        return Charted(self.time, np.clip(self.value, low, high))

    def joined(self, time: Floats, value: Floats) -> "Charted":
        time, value = np.append(self.time, time), np.append(self.value, value)
        order = np.argsort(time, kind="stable")
        return Charted(time[order], value[order])

    def time_of(self, rows: Ints) -> Floats:
        return np.append(self.time, np.nan)[rows]

    def value_of(self, rows: Ints) -> Floats:
        return np.append(self.value, np.nan)[rows]

    def row_at(self, times: Floats, hours: float) -> Ints:
        """The latest reading by each time, if it is at most `hours` old."""
        rows = np.searchsorted(self.time, times + INSTANT_HOURS) - 1
        return np.where(times - self.time_of(rows) <= hours + INSTANT_HOURS, rows, -1)

    def latest(self, times: Floats, hours: float) -> Floats:
        return self.value_of(self.row_at(times, hours))

    def two_hours(self, times: Floats) -> tuple[Ints, Ints]:
        """This hour's latest reading, and the one nearest to an hour before it, give or take half.

        Counting back from the reading keeps the answer still between one charting and the next.
        """
        this_hour = self.row_at(times, 1 - 2 * INSTANT_HOURS)
        wanted = self.time_of(this_hour) - 1
        before = self.row_at(wanted, np.inf)
        after = np.minimum(before + 1, len(self.time))
        early, late = wanted - self.time_of(before), self.time_of(after) - wanted
        nearest = np.where((late < early) | np.isnan(early), after, before)
        return this_hour, np.where(np.fmin(early, late) <= 0.5 + INSTANT_HOURS, nearest, -1)

    def lowest(self, hours: float) -> Floats:
        """For each reading, the lowest of it and those in the `hours` before it."""
        first = np.searchsorted(self.time, self.time - hours - INSTANT_HOURS)
        return np.array([self.value[start : row + 1].min() for row, start in enumerate(first)])


def mean_pressure(readings: Readings) -> Charted:
    """As charted, or where there has been none for an hour, from systolic and diastolic."""
    mean, systolic, diastolic = (
        Charted.of(readings, name) for name in ("mean_bp", "systolic_bp", "diastolic_bp")
    )
    times = np.union1d(systolic.time, diastolic.time)
    times = times[mean.row_at(times, 1 - 2 * INSTANT_HOURS) < 0]
    top, bottom = (own.latest(times, MEDIAN_WINDOW_HOURS) for own in (systolic, diastolic))
    return mean.joined(times[bottom < top], ((top + 2 * bottom) / 3)[bottom < top])
