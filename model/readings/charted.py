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
_NO_READING = np.array([np.nan])
_STEPS_BACK = np.arange(MEDIAN_READINGS)


@dataclass(frozen=True)
class Charted:
    """Values in time order. A row of −1 stands for no reading, and its time and value are NaN."""

    time: Floats
    value: Floats

    @classmethod
    def of(cls, readings: Readings, signal: str) -> Self:
        rows = (readings.signal == CODES[signal]).nonzero()[0]
        time, value = readings.time[rows], readings.value[rows]
        if ascends(time):
            return cls(time, value)
        order = np.lexsort((value, time))
        return cls(time[order], value[order])

    def __len__(self) -> int:
        return len(self.time)

    @property
    def least(self) -> float:
        return self.value.item(self.value.argmin()) if len(self.value) else np.inf

    @property
    def highest(self) -> float:
        return self.value.item(self.value.argmax()) if len(self.value) else -np.inf

    def still_counting(self, time: float) -> "Charted":
        """Without the readings that no latest value or median from `time` on can rest on."""
        first = max(int(self.time.searchsorted(time)) - MEDIAN_READINGS, 0)
        return Charted(self.time[first:], self.value[first:])

    def joined(self, time: Floats, value: Floats) -> "Charted":
        time, value = np.concatenate((self.time, time)), np.concatenate((self.value, value))
        order = np.argsort(time, kind="stable")
        return Charted(time[order], value[order])

    def time_of(self, rows: Ints) -> Floats:
        return np.concatenate((self.time, _NO_READING))[rows]

    def value_of(self, rows: Ints) -> Floats:
        return np.concatenate((self.value, _NO_READING))[rows]

    def steady_value_of(self, rows: Ints) -> Floats:
        """The median of a monitor's latest few readings, up to each row. Of two, the newer."""
        reach = MEDIAN_WINDOW_HOURS + INSTANT_HOURS
        if not np.count_nonzero(self.time[2:] - self.time[:-2] <= reach):
            return self.value_of(rows)
        window = np.maximum(rows[:, None] - _STEPS_BACK, -1)
        times, values = self.time_of(window), self.value_of(window)
        near = times[:, :1] - times <= reach
        ranked, size, each = np.where(near, values, np.inf), near.sum(axis=1), np.arange(len(rows))
        ranked.sort()
        low, high = ranked[each, (size - 1) // 2], ranked[each, size // 2]
        return np.minimum(np.maximum(values[:, 0], low), high)

    def row_at(self, times: Floats, hours: float) -> Ints:
        """The latest reading by each time, if it is at most `hours` old."""
        rows = self.time.searchsorted(times + INSTANT_HOURS) - 1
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
        first = self.time.searchsorted(self.time - hours - INSTANT_HOURS).tolist()
        values = self.value.tolist()
        return np.array([min(values[start : row + 1]) for row, start in enumerate(first)])


def ascends(times: Floats | Ints) -> bool:
    """Strictly, as a feed's times usually do, which spares sorting them and breaking ties."""
    return len(times) < 2 or not np.count_nonzero(times[1:] <= times[:-1])


def mean_pressure(readings: Readings) -> Charted:
    """As charted, or where there has been none for an hour, from systolic and diastolic."""
    mean = Charted.of(readings, "mean_bp")
    implied = implied_pressure(readings, mean)
    return mean.joined(implied.time, implied.value) if len(implied) else mean


def implied_pressure(readings: Readings, mean: Charted) -> Charted:
    """The part of `mean_pressure` that was not charted."""
    systolic, diastolic = Charted.of(readings, "systolic_bp"), Charted.of(readings, "diastolic_bp")
    if systolic.time.tobytes() == diastolic.time.tobytes() == mean.time.tobytes():
        return Charted(mean.time[:0], mean.value[:0])
    times = np.concatenate((systolic.time, diastolic.time))
    times = np.unique(times[mean.row_at(times, 1 - 2 * INSTANT_HOURS) < 0])
    top, bottom = (own.latest(times, MEDIAN_WINDOW_HOURS) for own in (systolic, diastolic))
    return Charted(times[bottom < top], ((top + 2 * bottom) / 3)[bottom < top])
