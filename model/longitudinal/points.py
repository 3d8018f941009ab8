"""Readings to the points that the model is fitted to.

A monitor charts sixty times as often as the training data does, and its errors are far from
independent. So time is cut into steps of the model's resolution, and within a step each signal
keeps one point: the median of its latest few readings. Charting more often then changes little.
"""

from typing import NamedTuple

import numpy as np

from model.longitudinal.collapse import confirmed_failures
from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Floats, Ints
from model.numerics.compiled import compiled
from model.readings.charted import MEDIAN_READINGS, MEDIAN_WINDOW_HOURS
from model.readings.signals import SIGNALS
from model.readings.stay import Readings

MILLISECONDS_PER_HOUR = 3_600_000
NEVER = np.iinfo(np.int64).max
# What backs a point: nothing; a full median, which no single wild reading can have moved; or the
# other signs of a collapse.
LONE, STEADY, CONFIRMED = range(3)


class Points(NamedTuple):
    """Latent-scale values in time order, with times in hours since the stay's first reading.

    Point i counts until point `replaced_by[i]` is known.
    """

    time: Floats
    signal: Ints
    value: Floats
    backing: Ints
    replaced_by: Ints

    def first(self, count: int, since: int = 0) -> "Points":
        """The points that stand when only the first `count` are known, from row `since` on."""
        rows = since + (self.replaced_by[since:count] >= count).nonzero()[0]
        final = np.full(len(rows), NEVER)
        return Points(
            self.time[rows], self.signal[rows], self.value[rows], self.backing[rows], final
        )

    def followed_by(self, later: "Points") -> "Points":
        shifted = later.replaced_by + len(self.time) * (later.replaced_by != NEVER)
        return Points._make(map(np.concatenate, zip(self, (*later[:-1], shifted), strict=True)))


def elapsed(time: Floats, origin: float) -> Floats:
    """Hours since `origin` to the millisecond, so that moving a stay in time changes nothing."""
    return np.rint((time - origin) * MILLISECONDS_PER_HOUR) / MILLISECONDS_PER_HOUR


def step_start(time: Floats, resolution: float) -> Floats:
    """Steps are centred on whole multiples, so that jitter leaves hourly charting one to a step."""
    return (np.floor(time / resolution + 0.5) - 0.5) * resolution if resolution else time


def to_points(model: Longitudinal, readings: Readings, origin: float) -> Points:
    """`readings` must hold only signals that the model uses."""
    signal = model.index_of_code[readings.signal]
    time = elapsed(readings.time, origin)
    order = _in_order(time, signal, readings.value)
    time, signal = time[order], signal[order]
    value = model.to_latent(signal, readings.value[order])
    if not model.resolution_hours:
        return Points(time, signal, value, np.full(len(time), LONE), np.full(len(time), NEVER))
    step = np.floor(time / model.resolution_hours + 0.5)
    # A model that takes a value at its word must not meet an odd one alone as a step begins.
    value, backing, replaced_by = _running_medians(
        time, step, signal, value, len(model.signals), model.believes_collapse
    )
    if model.believes_collapse:
        backing[confirmed_failures(model, time, signal, value)] = CONFIRMED
    return Points(time, signal, value, backing, replaced_by)


def _in_order(time: Floats, signal: Ints, value: Floats) -> Ints | slice:
    """By time, signal and value. Readings mostly come so, and seldom share a time and a signal."""
    key = np.rint(time * MILLISECONDS_PER_HOUR) * len(SIGNALS) + signal
    if (key[1:] > key[:-1]).all():
        return slice(None)
    order = key.argsort(kind="stable")
    return order if np.diff(key[order]).all() else np.lexsort((value, signal, time))


@compiled
def _running_medians(
    time: Floats, step: Floats, signal: Ints, value: Floats, signals: int, across_steps: bool
) -> tuple[Floats, Ints, Ints]:
    median = np.empty(len(time))
    backing = np.full(len(time), LONE)
    replaced_by = np.full(len(time), NEVER)
    previous = np.full(len(time), -1)
    latest = np.full(signals, -1)
    window = np.empty(MEDIAN_READINGS)
    for i in range(len(time)):
        before = latest[signal[i]]
        if before >= 0 and step[before] == step[i]:
            replaced_by[before] = i
        if before >= 0 and (across_steps or step[before] == step[i]):
            previous[i] = before
        latest[signal[i]] = i

        size, j = 0, i
        while j >= 0 and size < MEDIAN_READINGS and time[i] - time[j] <= MEDIAN_WINDOW_HOURS:
            slot = size
            while slot > 0 and window[slot - 1] > value[j]:
                window[slot] = window[slot - 1]
                slot -= 1
            window[slot] = value[j]
            size, j = size + 1, previous[j]
        low, high = window[(size - 1) // 2], window[size // 2]
        if previous[i] >= 0 and time[previous[i]] == time[i]:
            median[i] = (low + high) / 2
        else:  # Of two middle values, the one nearer the newest: a recheck overrules the first try.
            median[i] = min(max(value[i], low), high)
        backing[i] = STEADY if size == MEDIAN_READINGS else LONE
    return median, backing, replaced_by
