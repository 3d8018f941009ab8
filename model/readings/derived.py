"""Signals that are computed from other signals."""

import numpy as np

from model.numerics.arrays import Floats
from model.numerics.compiled import compiled
from model.readings.charted import INSTANT_HOURS, Charted, implied_pressure
from model.readings.signals import CATALOGUE, CODES
from model.readings.stay import Readings

# Volumes charted minutes apart are pooled, since one of them alone says little about the rate.
SHORTEST_COLLECTION_HOURS = 0.5
# After a longer gap nobody can say what period a volume covers.
LONGEST_COLLECTION_HOURS = 24.0
# The global ARDS definition's estimate (Matthay et al., 2023). High flow gives at least its most.
_AIR, _FIO2_PER_LITRE, _MOST_LITRES = 21.0, 3.0, 15.0
_FIO2_HOURS = 4.0


def with_stand_ins(readings: Readings) -> Readings:
    """Fill in a mean pressure and an FiO2 where a ward charts only what they follow from."""
    found = {
        "fio2": _implied_fio2(readings),
        "mean_bp": implied_pressure(readings, Charted.of(readings, "mean_bp")),
    }
    for name, own in found.items():
        if len(own):
            codes = np.full(len(own), CODES[name])
            readings = readings.followed_by(Readings(codes, own.time, own.value))
    return readings


def _implied_fio2(readings: Readings) -> Charted:
    flow = Charted.of(readings, "oxygen_flow")
    if not len(flow):
        return flow
    fio2 = Charted.of(readings, "fio2")
    # A charted FiO2 is the better figure, but room air says nothing of oxygen started since.
    given = fio2.latest(flow.time, _FIO2_HOURS) > _AIR
    used = ~given & (fio2.row_at(flow.time, INSTANT_HOURS) < 0)
    litres = np.minimum(flow.value[used], _MOST_LITRES)
    return Charted(flow.time[used], litres * _FIO2_PER_LITRE + _AIR)


def with_urine_rate(readings: Readings) -> Readings:
    """Add `urine_rate`, in mL/kg/h, at each time that a urine volume was charted.

    A rate is the volume since an earlier charting, over the hours between them and the latest
    weight. It rests only on what was known when its own volume became known, so later data never
    changes it. The first volume, and any before the first weight, give no rate. A rate that is
    already present at that time is kept.
    """
    known = readings.time
    if readings.available is not None:
        known = np.maximum(known, readings.available)
    table = np.column_stack([readings.time, readings.value, known])
    urine, weight = (
        _in_order(table[readings.signal == CODES[name]]) for name in ("urine_output", "weight")
    )
    # Volumes from several drains share a time; the rate is fixed when the first becomes known.
    time, first = np.unique(urine[:, 0], return_index=True)
    known_from = np.minimum.reduceat(urine[:, 2], first)
    value = _rates(urine, weight, time, known_from)
    given = np.isin(time, readings.time[readings.signal == CODES["urine_rate"]])
    added = ~given & (value <= CATALOGUE["urine_rate"].high)
    time, value, known_from = time[added], value[added], known_from[added]
    return Readings(
        np.append(readings.signal, np.full(len(time), CODES["urine_rate"])),
        np.append(readings.time, time),
        np.append(readings.value, value),
        None if readings.available is None else np.append(readings.available, known_from),
    )


def _in_order(rows: Floats) -> Floats:
    """Sorted by time and then value, so that the order of arrival cannot matter."""
    return rows[np.lexsort((rows[:, 1], rows[:, 0]))]


@compiled
def _rates(urine: Floats, weight: Floats, times: Floats, known_by: Floats) -> Floats:
    """NaN where there is no rate. Rows are (time, value, known from), and `times` ascend."""
    rates = np.full(len(times), np.nan)
    charted = weighed = 0
    for i, time in enumerate(times):
        while charted < len(urine) and urine[charted, 0] <= time:
            charted += 1
        while weighed < len(weight) and weight[weighed, 0] <= time:
            weighed += 1
        latest = weighed - 1
        while latest >= 0 and weight[latest, 2] > known_by[i]:
            latest -= 1
        volume = 0.0
        for row in range(charted - 1, -1, -1):
            if latest < 0 or urine[row, 0] < time - LONGEST_COLLECTION_HOURS:
                break
            if urine[row, 2] > known_by[i]:
                continue
            if urine[row, 0] <= time - SHORTEST_COLLECTION_HOURS + 1e-6:
                rates[i] = volume / (time - urine[row, 0]) / weight[latest, 1]
                break
            volume += urine[row, 1]
    return rates
