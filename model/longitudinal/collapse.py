"""Tells a collapse from an artefact: vital signs that fail together, or one that stays failed."""

from functools import lru_cache

import numpy as np

from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Bools, Floats, Ints
from model.numerics.compiled import compiled
from model.readings.normal import FAILED, VITAL_KINDS
from model.readings.signals import CATALOGUE
from model.readings.stay import Readings

TOGETHER_HOURS = 0.25
_ROUNDING = 1e-9


def confirmed_failures(model: Longitudinal, time: Floats, signal: Ints, value: Floats) -> Bools:
    """For points in time order, on the latent scale. Each is judged by none that came later."""
    low, high, kind = _limits(model)
    side = (value >= high[signal]).astype(np.int64) - (value <= low[signal])
    return _confirmed(time, signal, side, kind)


def part_of_collapse(model: Longitudinal, readings: Readings) -> Bools:
    """With hindsight, for the model's own readings in time order: later ones confirm too."""
    signal = model.index_of_code[readings.signal]
    time, value = readings.time, model.to_latent(signal, readings.value)
    backwards = confirmed_failures(model, -time[::-1], signal[::-1].copy(), value[::-1])
    return confirmed_failures(model, time, signal, value) | backwards[::-1]


@lru_cache(maxsize=8)
def _limits(model: Longitudinal) -> tuple[Floats, Floats, Ints]:
    low, high = np.full(len(model.signals), -np.inf), np.full(len(model.signals), np.inf)
    kind = np.zeros(len(model.signals), np.int64)
    for number, names in enumerate(VITAL_KINDS.values()):
        for name in set(names) & set(model.signals):
            d, (least, most) = model.signals.index(name), FAILED[name]
            ends = model.scalings[d].to_latent(np.array([least, min(most, CATALOGUE[name].high)]))
            low[d], kind[d] = ends[0] + _ROUNDING, number
            high[d] = ends[1] - _ROUNDING if most < np.inf else np.inf
    return low, high, kind


@compiled
def _confirmed(time: Floats, signal: Ints, side: Ints, kind: Ints) -> Bools:
    """`side` is −1 or 1 where a value has failed low or high."""
    confirmed = np.zeros(len(time), np.bool_)
    last_side, last_time = np.zeros(len(kind), np.int64), np.zeros(len(kind))
    first = 0
    for i in range(len(time)):
        confirmed[i] = side[i] != 0 and side[i] == last_side[signal[i]]
        last_side[signal[i]], last_time[signal[i]] = side[i], time[i]
        if i + 1 < len(time) and time[i + 1] == time[i]:
            continue  # A set of vital signs is judged whole.
        for j in range(first, i + 1):
            for other in range(len(kind) if side[j] != 0 else 0):
                if last_side[other] != 0 and kind[other] != kind[signal[j]]:
                    confirmed[j] |= time[i] - last_time[other] <= TOGETHER_HOURS
        first = i + 1
    return confirmed
