"""What a chart showed for one signal at each of several times."""

from typing import NamedTuple

import numpy as np

from model.numerics.arrays import Bools, Floats, Ints
from model.readings.charted import INSTANT_HOURS, Charted
from model.readings.normal import NORMAL
from model.readings.signals import CODES, SIGNALS
from model.readings.stay import Readings, Stay

ADULT_AGE = 16
# Vital signs are recent for this long, or for as long as the ward may go without charting.
RECENT_HOURS = 6.0
# After a day, a reading no longer describes the patient.
EXPIRY_HOURS = 24.0
_TINY = 1e-9
_NORMAL_MIDDLE = np.array([sum(NORMAL.get(signal.name, (0, 0))) / 2 for signal in SIGNALS])


class Latest(NamedTuple):
    """Both are NaN where there was no reading."""

    time: Floats
    value: Floats


def is_child(stay: Stay) -> bool:
    """A patient of unknown age is taken for an adult."""
    return stay.covariates.get("age", np.inf) < ADULT_AGE


def recent_hours(stay: Stay) -> float:
    return max(RECENT_HOURS, stay.hours_between_vitals)


def known_rows(
    readings: Readings, signal: str, times: Floats, gravest: Bools | None = None
) -> tuple[Charted, Ints]:
    """The signal's readings, and the row of the latest that was available by each time, or −1.

    Of two readings with one time, one that is among the `gravest` always stands.
    """
    own = np.flatnonzero(readings.signal == CODES[signal])
    grave = () if gravest is None else (gravest[own],)
    own = own[
        np.lexsort((*_tie_breaks(readings.value[own], CODES[signal]), *grave, readings.time[own]))
    ]
    charted = Charted(readings.time[own], readings.value[own])
    if readings.available is None:
        return charted, charted.time.searchsorted(times + INSTANT_HOURS) - 1
    known = np.maximum(charted.time, readings.available[own])
    arrival = np.argsort(known, kind="stable")
    newest = np.append(-1, np.maximum.accumulate(arrival))
    return charted, newest[known[arrival].searchsorted(times + INSTANT_HOURS)]


def latest(readings: Readings, signal: str, times: Floats, steadied: bool = False) -> Latest:
    """The latest reading that has not expired. `steadied` takes a monitor's running median."""
    charted, rows = known_rows(readings, signal, times)
    if not len(charted.time):
        return Latest(*np.full((2, len(times)), np.nan))
    time, value = charted.time[rows], (charted.steadied() if steadied else charted).value[rows]
    absent = (rows < 0) | (times - time > EXPIRY_HOURS + INSTANT_HOURS)
    time[absent] = value[absent] = np.nan
    return Latest(time, value)


def latest_of_each(readings: Readings) -> dict[str, tuple[float, float]]:
    """The time and value of every signal's last reading, however old."""
    ties = _tie_breaks(readings.value, readings.signal)
    order = np.lexsort((*ties, readings.time, readings.signal))
    last = order[np.diff(readings.signal[order], append=-1) != 0]
    columns = (column[last].tolist() for column in (readings.signal, readings.time, readings.value))
    return {SIGNALS[code].name: (time, value) for code, time, value in zip(*columns, strict=True)}


def _tie_breaks(values: Floats, codes: Ints | int) -> tuple[Floats, Floats]:
    """Of two readings with one time, the one further from normal counts as the later.

    A low value has less room than a high one, so the distance is a ratio.
    """
    middle = _NORMAL_MIDDLE[codes]
    ratio = np.maximum(values, _TINY) / np.maximum(middle, _TINY)
    return values, np.maximum(ratio, 1 / ratio)
