"""A stay whose readings do not all count for ever: some are corrected, or precede its admission."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from model.numerics.arrays import Floats
from model.readings.stay import LEAD_IN_HOURS, Readings, Stay


@dataclass(frozen=True)
class VersionedStay:
    """`whole` holds every version of every reading, and `until` is when each ceases to count."""

    whole: Stay
    until: Floats

    def latest(self) -> Stay:
        """With every correction made."""
        return replace(
            self.whole, readings=_distinct(self.whole.readings.select(self.until == np.inf))
        )

    def as_at(self, times: Floats) -> Iterator[tuple[Stay, Floats]]:
        """The ascending `times` in runs, each with the stay as the service would then hold it."""
        readings, until = self.whole.readings, self.until
        if self.whole.admitted_at is not None:
            start = self.whole.admitted_at - LEAD_IN_HOURS
            until = np.where(readings.time < start, np.minimum(until, start), until)
        for run in np.split(times, np.searchsorted(times, np.unique(until))):
            if len(run):
                yield replace(self.whole, readings=_distinct(readings.select(until > run[0]))), run


def _distinct(readings: Readings) -> Readings:
    """The same signal, time and value is one measurement, known from when it first was."""
    signal, time, value = readings.signal, readings.time, readings.value
    known = time if readings.available is None else readings.available
    order = np.lexsort((known, value, signal, time))
    repeats = np.all([np.diff(column[order]) == 0 for column in (time, signal, value)], axis=0)
    kept = np.delete(order, 1 + np.flatnonzero(repeats))
    is_delayed = (known[kept] > time[kept]).any()
    return Readings(signal[kept], time[kept], value[kept], known[kept] if is_delayed else None)
