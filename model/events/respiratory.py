"""Severe hypoxaemia, as the global ARDS definition grades SpO2/FiO2 (Matthay et al., 2023)."""

import numpy as np

from model.events.definition import Definition
from model.numerics.arrays import Bools, Floats
from model.readings.charted import Charted
from model.readings.stay import Readings

# Above this the saturation hardly follows the oxygen tension, so the ratio says nothing.
HIGHEST_SATURATION = 97.0
SEVERE_RATIO = 148.0
FIO2_HOURS = 4.0


def _present(readings: Readings, times: Floats) -> Bools:
    if not len(fio2 := Charted.of(readings, "fio2")):
        return np.zeros(len(times), bool)
    spo2 = Charted.of(readings, "spo2")
    if 100 * spo2.least > SEVERE_RATIO * fio2.highest:
        return np.zeros(len(times), bool)
    this_hour, last_hour = spo2.two_hours(times)
    saturation = spo2.steady_value_of(np.concatenate((this_hour, last_hour)))
    oxygen = fio2.latest(np.concatenate((times, spo2.time_of(last_hour))), FIO2_HOURS)
    met = (saturation <= HIGHEST_SATURATION) & (100 * saturation <= SEVERE_RATIO * oxygen)
    return met[: len(times)] & met[len(times) :]


RESPIRATORY_FAILURE = Definition(
    name="respiratory_failure",
    horizon_hours=12.0,
    finding="an SpO2/FiO2 of 148 or less two hours running",
    lookback_hours={"spo2": 3.0, "fio2": FIO2_HOURS + 3.0},
    present=_present,
    unknown=lambda _, times: np.zeros(len(times), bool),
)
