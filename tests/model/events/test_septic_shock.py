import numpy as np
import pytest

from model.events.outcome import Outcome
from model.events.septic_shock import Chart, organ_failure_time, shock_outcome

SHOCK = {
    "infection": [(200, np.nan)],
    "heart_rate": [(1, 120)],
    "wbc": [(1, 15)],
    "lactate": [(2, 3.0)],
    "other_fluid": [(3, 1200)],
    "systolic_bp": [(9, 110), (10, 85), (10.5, 80), (11, 120)],
}
NO_SHOCK = Outcome("right", 50, np.inf)
UNTREATED = Outcome("observed", 10, 10)


def chart(events):
    return Chart({k: tuple(np.array(v, dtype=float).reshape(-1, 2).T) for k, v in events.items()})


def push(time, volume):
    return {
        "resuscitation_start": [(time, np.nan)],
        "resuscitation_fluid": [(time + 1 / 60, volume)],
    }


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, UNTREATED),
        ({"infection": []}, NO_SHOCK),
        ({"infection": [(-900, np.nan)]}, NO_SHOCK),
        ({"wbc": [(1, 8)]}, NO_SHOCK),
        ({"wbc": [(-30, 15)]}, NO_SHOCK),
        ({"systolic_bp": [(10, 85), (10.25, 80), (11, 120)]}, NO_SHOCK),
        ({"systolic_bp": [(10, 85), (10.5, 80), (10.5, 95)]}, NO_SHOCK),
        ({"other_fluid": [(3, 1000)]}, NO_SHOCK),
        ({"other_fluid": [(-20, 5000)]}, NO_SHOCK),
        ({"other_fluid": [(3, 1000)], "weight": [(0, 50)]}, UNTREATED),
        (push(5, 500), Outcome("interval", 5, 10)),
        (push(5, 250), UNTREATED),
        (push(1.5, 500), UNTREATED),
        (push(12, 500), UNTREATED),
        ({"resuscitation_start": [(4, 100)], "resuscitation_fluid": [(5, 1000)]}, UNTREATED),
        (
            {"resuscitation_start": [(4, 999)], "resuscitation_fluid": [(5, 1000)]},
            Outcome("interval", 4, 10),
        ),
        ({"vasopressor": [(6, 0.1)], "systolic_bp": []}, Outcome("right", 6, np.inf)),
    ],
)
def test_each_part_of_the_definition_counts(change, expected):
    assert shock_outcome(chart(SHOCK | change), 50) == expected


OLIGURIA = {"weight": [(0, 80)], "urine_output": [(1, 10), (2, 10), (3, 10)]}


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ({}, np.inf),
        ({"lactate": [(1, 2.0), (4, 2.1)], "inr": [(6, 2)]}, 4),
        ({"platelets": [(-3, 80)]}, -3),
        ({"creatinine": [(5, 3)]}, 5),
        ({"creatinine": [(5, 3)], "kidney_disease": [(90, np.nan)]}, np.inf),
        ({"bilirubin": [(5, 3)], "liver_disease": [(-900, np.nan)]}, np.inf),
        ({"fio2": [(1, 50)], "pao2": [(2, 110)]}, 2),
        ({"fio2": [(1, 50)], "pao2": [(2, 110)], "pneumonia": [(90, np.nan)]}, np.inf),
        (OLIGURIA, np.inf),
        (OLIGURIA | {"other_fluid": [(0.5, 2000)]}, 3),
    ],
)
def test_organ_failure(events, expected):
    assert organ_failure_time(chart(events)) == expected
