"""Running summaries of each signal that are known exactly: when it was measured, and how it moved.

They follow the filter's estimate rather than the raw value, so a wild reading leaves little trace.
"""

import numpy as np

from model.numerics.arrays import Floats
from model.numerics.compiled import subroutine

LAST_TIME, RECENT_COUNT, DAILY_COUNT, VARIABILITY, PEAK, TROUGH, STEP, ESTIMATE, DOUBT = range(9)
TALLIES = DOUBT + 1

RECENT_HOURS = 4.0
DAILY_HOURS = 16.0
VARIABILITY_HOURS = 8.0
EXTREME_HOURS = 12.0


def empty_tallies(signals: int) -> Floats:
    tallies = np.zeros((TALLIES, signals))
    tallies[LAST_TIME] = -np.inf
    return tallies


@subroutine
def record(tallies: Floats, d: int, time: float, estimate: float, doubt: float) -> None:
    """Count a point of signal d. `doubt` is the chance that it was an outlier."""
    gap = time - tallies[LAST_TIME, d]
    # A point counts for the time it covers, up to an hour, so faster charting adds nothing.
    share = min(gap, 1.0)
    tallies[RECENT_COUNT, d] = tallies[RECENT_COUNT, d] * np.exp(-gap / RECENT_HOURS) + share
    tallies[DAILY_COUNT, d] = tallies[DAILY_COUNT, d] * np.exp(-gap / DAILY_HOURS) + share
    if gap < np.inf:
        tallies[STEP, d] = estimate - tallies[ESTIMATE, d]
        change = abs(tallies[STEP, d]) / np.sqrt(max(gap, 1.0))
        renewal = -np.expm1(-gap / VARIABILITY_HOURS)
        tallies[VARIABILITY, d] += renewal * (min(change, 2.0) - tallies[VARIABILITY, d])
    fading = np.exp(-gap / EXTREME_HOURS)
    tallies[PEAK, d] = estimate + fading * max(tallies[PEAK, d] - estimate, 0.0)
    tallies[TROUGH, d] = estimate + fading * min(tallies[TROUGH, d] - estimate, 0.0)
    tallies[LAST_TIME, d], tallies[ESTIMATE, d], tallies[DOUBT, d] = time, estimate, doubt
