"""Circulatory failure, after Hyland et al. (Nature Medicine, 2020), adapted to hourly charting."""

import numpy as np

from model.events.definition import Definition
from model.numerics.arrays import Bools, Floats
from model.readings.charted import Charted, mean_pressure
from model.readings.stay import Readings

LOW_PRESSURE = 65.0
HIGH_LACTATE = 2.0
LACTATE_HOURS = 6.0
# An infusion that is not charted again within this is no longer known to run.
VASOPRESSOR_HOURS = 4.0


def _is_failing(readings: Readings, times: Floats) -> Bools:
    failing = Charted.of(readings, "vasopressor").latest(times, VASOPRESSOR_HOURS) > 0
    pressure = mean_pressure(readings)
    if pressure.least < LOW_PRESSURE:
        both = pressure.steady_value_of(np.concatenate(pressure.two_hours(times)))
        failing |= (both.reshape(2, -1) < LOW_PRESSURE).all(axis=0)
    return failing


def _unknown(readings: Readings, times: Floats) -> Bools:
    lactate = Charted.of(readings, "lactate").latest(times, LACTATE_HOURS)
    return _is_failing(readings, times) & np.isnan(lactate)


def _present(readings: Readings, times: Floats) -> Bools:
    lactate = Charted.of(readings, "lactate")
    if lactate.highest <= HIGH_LACTATE:
        return np.zeros(len(times), bool)
    raised = lactate.latest(times, LACTATE_HOURS) > HIGH_LACTATE
    return raised & _is_failing(readings, times) if raised.any() else raised


CIRCULATORY_FAILURE = Definition(
    name="circulatory_failure",
    horizon_hours=12.0,
    finding="a lactate over 2, with a mean pressure under 65 two hours running or a vasopressor",
    lookback_hours={
        **dict.fromkeys(("mean_bp", "systolic_bp", "diastolic_bp"), 4.0),
        "lactate": LACTATE_HOURS,
        "vasopressor": VASOPRESSOR_HOURS,
    },
    present=_present,
    unknown=_unknown,
)
