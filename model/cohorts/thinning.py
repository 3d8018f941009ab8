"""A stay as a ward that charts less often would have recorded it."""

from dataclasses import replace

import numpy as np

from model.cohorts.cohort import Case
from model.readings.signals import SIGNALS

_VITAL = np.array([signal.vital for signal in SIGNALS])


def thinned(case: Case, hours: float) -> Case:
    """Of each vital sign, the first reading in every stretch of `hours`. The rest is as it was."""
    readings = case.stay.readings
    readings = readings.select(np.argsort(readings.time, kind="stable"))
    stretch = np.floor((readings.time - case.start) / hours + 1e-9)
    kept = ~_VITAL[readings.signal]
    kept[np.unique(stretch * len(SIGNALS) + readings.signal, return_index=True)[1]] = True
    stay = replace(case.stay, readings=readings.select(kept), hours_between_vitals=hours)
    return replace(case, stay=stay)
