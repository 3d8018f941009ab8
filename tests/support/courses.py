"""Made-up bedside courses, for checking that a model behaves sensibly."""

import numpy as np

from model.readings.stay import Readings, Stay

NORMAL = {
    "heart_rate": 76.0,
    "systolic_bp": 122.0,
    "diastolic_bp": 68.0,
    "mean_bp": 86.0,
    "respiratory_rate": 15.0,
    "temperature": 36.8,
    "spo2": 98.0,
}
SEPTIC = {
    "heart_rate": 128.0,
    "systolic_bp": 84.0,
    "diastolic_bp": 44.0,
    "mean_bp": 57.0,
    "respiratory_rate": 28.0,
    "temperature": 39.3,
    "spo2": 92.0,
}
NOISE = dict(zip(NORMAL, (2.5, 4.0, 3.0, 3.0, 1.2, 0.08, 0.6), strict=True))
KNOWN = {"age": 64.0, "male": 1.0}


def vitals(hours, minutes=60, decline_from=np.inf, decline_hours=24.0, target=SEPTIC, seed=None):
    """Rows of normal vital signs that slide to `target`; with a seed, they are noisy."""
    time = np.arange(int(hours * 60) + 1) / 60
    progress = np.clip((time - decline_from) / decline_hours, 0, 1)
    rng, rows = np.random.default_rng(seed), []
    for name, normal in NORMAL.items():
        value = normal + progress * (target.get(name, normal) - normal)
        if seed is not None:
            value = value + NOISE[name] * rng.standard_normal(len(time))
        value = np.minimum(value, 100.0) if name == "spo2" else value
        rows += [(name, t, v) for t, v in zip(time[::minutes], value[::minutes], strict=True)]
    return rows


def lactates(values, first=0.0, every=6.0):
    return [("lactate", first + every * i, value) for i, value in enumerate(values)]


def decline(minutes=60, seed=None, after=0.0):
    """A day's slide into fever, tachycardia, hypotension and high lactate, ending at after + 24."""
    rows = vitals(after + 24, minutes, decline_from=after, seed=seed)
    return rows + lactates([1.2, 1.9, 2.8, 3.9, 5.2], first=after)


def stay_of(rows, admitted_at=0.0, covariates=KNOWN):
    return Stay(Readings.from_rows(rows), admitted_at, covariates)
