"""Small cohorts for the published recipe, simulated without any of the model's code."""

import numpy as np

from model.cohorts.cohort import Case, Cohort
from model.events.outcome import Outcome
from model.readings.stay import Readings, Stay


def toy_cohort(stays, seed=0):
    """A fast heart raises the hazard. Systolic pressure and age are noise."""
    random = np.random.default_rng(seed)
    cases = []
    for number in range(stays):
        illness = random.standard_normal()
        onset = 3 + random.exponential(1 / np.exp(-4.5 + 2.5 * illness))
        end = min(onset, random.uniform(15, 30))
        outcome = Outcome("right", end, np.inf)
        if onset == end:
            outcome = Outcome("observed", end, end)
            if number % 2:
                outcome = Outcome("interval", end, end + 4)
        rows = [
            (signal, time, level + 4 * random.standard_normal())
            for signal, level in (
                ("heart_rate", 90 + 12 * illness),
                ("systolic_bp", random.normal(120, 12)),
            )
            for time in np.append(0, random.uniform(0, end, int(end / 2) + 2))
        ]
        stay = Stay(Readings.from_rows(rows), 0.0, {"age": random.uniform(30, 90)})
        cases.append(Case(f"stay-{number}", stay, 0.0, end, outcome))
    return Cohort(
        tuple(cases), "shock", "toy", "Simulated.", ("heart_rate", "systolic_bp"), ("age",)
    )
