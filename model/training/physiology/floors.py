"""The least risk that failing vital signs allow. It is a clinical prior, and is not learned.

A test that was never made counts as normal, and a label needs a lactate or an FiO2 that may never
have been charted. So the learned terms would clear a patient in shock for want of a lactate. The
floor holds such a patient to about the risk of all those with the same vital signs in the 2019
data, tested or not.
"""

import numpy as np

from model.hazard.horizon import exposure
from model.hazard.inputs import subjects_of
from model.hazard.terms import Curve, Floor, Hazard
from model.longitudinal.parameters import Longitudinal

# The floor is the event's risk at this many points, and falls steeply in log-hazard short of them.
_FULL_POINTS, _PER_POINT = 8.1, 1.6
_WIDTH = 0.4
# The event's risk, and for each input its values and their points.
_FLOORS: dict[str, tuple[float, dict[str, dict[float, float]]]] = {
    "sepsis": (
        0.05,
        {
            "latest_high:temperature": {37.8: 0, 38.3: 2.5, 39: 3.5},
            "latest_low:temperature": {35: 3.5, 36: 0},
            "latest_high:heart_rate": {90: 0, 110: 2, 125: 2.6},
            "latest_high:respiratory_rate": {18: 0, 24: 1.5},
            "latest_low:systolic_bp": {85: 1.5, 100: 1, 115: 0},
        },
    ),
    "circulatory_failure": (
        0.07,
        {
            "latest_low:mean_bp": {50: 4.5, 60: 3.9, 64: 3.4, 68: 2.2, 76: 0},
            "recent_low:mean_bp": {52: 2, 62: 0.7, 76: 0},
            "latest_low:systolic_bp": {70: 1.8, 80: 1.5, 90: 1.1, 105: 0},
            "latest_high:heart_rate": {90: 0, 105: 1.6, 115: 2.8, 130: 3.5},
            "latest_low:heart_rate": {30: 3.5, 40: 2.8, 55: 0},
            "latest_high:respiratory_rate": {19: 0, 25: 0.6},
            "fresh_high:lactate": {2: 0, 2.5: 1.2, 4: 2, 8: 2.6},
        },
    ),
    "respiratory_failure": (
        0.2,
        {
            "latest_low:spo2": {82: 5.3, 87: 4.7, 90: 3.9, 92: 2.6, 95: 2.1, 97: 2, 98: 0},
            "recent_low:spo2": {84: 2.4, 88: 1.4, 91: 0.7, 94: 0},
            "latest_high:respiratory_rate": {18: 0, 24: 2, 28: 3.3, 34: 4},
            "latest_low:respiratory_rate": {7: 3.3, 11: 0},
            # With an SpO2 of 97 or less, this much oxygen is the event's first hour.
            "latest_high:fio2": {21: 0, 50: 0.3, 60: 2.5, 64: 6.2},
        },
    ),
}


def floor_for(event: str, hazard: Hazard, model: Longitudinal, hours: float) -> Floor | None:
    """For a calibrated hazard with that horizon. A site's own event has none."""
    if event not in _FLOORS:
        return None
    (risk, inputs), curves = _FLOORS[event], []
    for name, points in inputs.items():
        if (signal := subjects_of(name)[0]) in model.signals:
            values, heights = np.array(list(points.items()), dtype=float).T
            knots = model.scalings[model.signals.index(signal)].to_latent(values)
            curves.append(Curve(name, knots, _PER_POINT * heights))
    top = float(np.log(-np.log1p(-risk) / exposure(hazard.slope, hours))) - hazard.baseline
    return Floor(tuple(curves), top - _PER_POINT * _FULL_POINTS, top, _WIDTH) if curves else None
