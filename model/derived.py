"""Signals that are computed from other signals."""

import numpy as np

from model.arrays import Floats
from model.signals import CATALOGUE, CODES
from model.stay import Readings

# Volumes charted minutes apart are pooled, since one of them alone says little about the rate.
SHORTEST_COLLECTION_HOURS = 0.5
# After a longer gap nobody can say what period a volume covers.
LONGEST_COLLECTION_HOURS = 24.0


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
    given = set(readings.time[readings.signal == CODES["urine_rate"]])

    # Volumes from several drains share a time; the rate is fixed when the first becomes known.
    first_known: dict[float, float] = {}
    for time, _, known_from in urine:
        first_known[time] = min(known_from, first_known.get(time, np.inf))
    rows = [
        (time, _rate(urine, weight, time, known_from), known_from)
        for time, known_from in first_known.items()
        if time not in given
    ]
    added = np.array(rows).reshape(-1, 3)
    time, value, known_from = added[added[:, 1] <= CATALOGUE["urine_rate"].high].T
    return Readings(
        np.append(readings.signal, np.full(len(time), CODES["urine_rate"])),
        np.append(readings.time, time),
        np.append(readings.value, value),
        None if readings.available is None else np.append(readings.available, known_from),
    )


def _in_order(rows: Floats) -> Floats:
    """Sorted by time and then value, so that the order of arrival cannot matter."""
    return rows[np.lexsort((rows[:, 1], rows[:, 0]))]


def _rate(urine: Floats, weight: Floats, time: float, known_by: float) -> float:
    """NaN where there is no rate. Rows are (time, value, known from)."""
    first = np.searchsorted(urine[:, 0], time - LONGEST_COLLECTION_HOURS)
    recent = urine[first : np.searchsorted(urine[:, 0], time, side="right")]
    recent = recent[recent[:, 2] <= known_by]
    starts = recent[recent[:, 0] <= time - SHORTEST_COLLECTION_HOURS + 1e-6, 0]
    weights = weight[(weight[:, 0] <= time) & (weight[:, 2] <= known_by), 1]
    if not len(starts) or not len(weights):
        return np.nan
    volume = recent[recent[:, 0] > starts[-1], 1].sum()
    return float(volume / (time - starts[-1]) / weights[-1])
