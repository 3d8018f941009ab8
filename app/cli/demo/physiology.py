"""How an invented patient's signals look in health, and how far each illness moves them.

It is a sketch for showing the pages: it is not drawn from the model, and says nothing of how well
the model predicts.
"""

from collections.abc import Mapping
from typing import NamedTuple


class Physiology(NamedTuple):
    """A signal's healthy value, and its spread within a patient."""

    healthy: float
    spread: float
    decimals: int = 0


Panel = Mapping[str, Physiology]
# How far each signal has moved when the illness is at its worst.
Illness = Mapping[str, float]

CUFF_AND_PROBE: Panel = {
    "heart_rate": Physiology(74, 4),
    "systolic_bp": Physiology(126, 5),
    "diastolic_bp": Physiology(70, 3),
    "respiratory_rate": Physiology(15, 1.2),
    "spo2": Physiology(97.8, 0.7),
}
MONITOR: Panel = {**CUFF_AND_PROBE, "mean_bp": Physiology(89, 3.7)}
BY_HAND: Panel = {"temperature": Physiology(36.8, 0.15, 1), "consciousness": Physiology(0, 0)}
OXYGEN_FLOW: Panel = {"oxygen_flow": Physiology(0, 0)}
INSPIRED_OXYGEN: Panel = {"fio2": Physiology(21, 0)}
BLOODS: Panel = {
    "wbc": Physiology(8, 0.8, 1),
    "platelets": Physiology(235, 18),
    "creatinine": Physiology(0.85, 0.04, 2),
    "bun": Physiology(15, 1.5),
    "glucose": Physiology(116, 10),
    "hemoglobin": Physiology(12.6, 0.3, 1),
    "potassium": Physiology(4.1, 0.15, 1),
}
BLOOD_GAS: Panel = {
    "lactate": Physiology(1.1, 0.15, 1),
    "ph": Physiology(7.41, 0.012, 2),
    "paco2": Physiology(40, 1.5),
}


def _pressure(systolic: float, diastolic: float) -> Illness:
    mean = (systolic + 2 * diastolic) / 3
    return {"systolic_bp": systolic, "diastolic_bp": diastolic, "mean_bp": mean}


SEPSIS: Illness = {
    **_pressure(-28, -16),
    **{"heart_rate": 46, "respiratory_rate": 11, "spo2": -4, "temperature": 2.6, "oxygen_flow": 2},
    **{"wbc": 12, "platelets": -110, "creatinine": 0.15, "bun": 6, "glucose": 50},
    **{"lactate": 2.0, "ph": -0.07, "paco2": -7},
}
BLEED: Illness = {
    **_pressure(-42, -22),
    **{"heart_rate": 54, "respiratory_rate": 8, "temperature": -0.5},
    **{"hemoglobin": -6.8, "lactate": 1.8, "ph": -0.05},
}
FAILING_LUNGS: Illness = {
    **{"heart_rate": 28, "respiratory_rate": 17, "spo2": -7, "fio2": 49},
    **{"ph": -0.08, "paco2": 11},
}
KIDNEY_INJURY: Illness = {"creatinine": 1.1, "bun": 22, "potassium": 0.9}
OVERDOSE: Illness = {"respiratory_rate": -10, "spo2": -3, "heart_rate": -9, "consciousness": 3}
