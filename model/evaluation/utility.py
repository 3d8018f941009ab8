"""The 2019 challenge's label and utility, from each row's hours since onset.

The hours are negative before onset, and minus infinity throughout a stay without the event.
"""

import numpy as np
from numpy.typing import ArrayLike

from model.numerics.arrays import Bools, Floats

FALSE_ALARM = -0.05


def challenge_label(since_onset: Floats) -> Bools:
    return since_onset >= -6


def alarm_gain(since_onset: Floats) -> Floats:
    """The utility of alarming at each row, less that of staying quiet."""
    hours = np.clip(since_onset, -24, 24)
    early = np.maximum((hours + 12) / 6, FALSE_ALARM)
    alarm, quiet = (3 - hours) / 9, -2 * (hours + 6) / 9
    return np.select([hours <= -6, hours <= 3], [early, alarm - quiet], 0.0)


def utility(since_onset: Floats, alarm: ArrayLike) -> float:
    """1 for the best possible alarms and 0 for none. NaN where no alarm could gain anything."""
    gain = alarm_gain(since_onset)
    best = gain[gain > 0].sum()
    return float(gain[np.asarray(alarm, dtype=bool)].sum() / best) if best else float("nan")


def best_threshold(since_onset: Floats, score: Floats) -> float:
    """The threshold at which alarming on `score >= threshold` has the most utility."""
    levels, level_of_row = np.unique(score, return_inverse=True)
    gain_from_level = np.bincount(level_of_row, alarm_gain(since_onset))[::-1].cumsum()[::-1]
    best = gain_from_level.argmax()
    return float(levels[best]) if gain_from_level[best] > 0 else float("inf")
