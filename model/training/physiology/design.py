"""Which curves the hazard may have."""

from dataclasses import dataclass

import numpy as np

from model.cohorts.cohort import Cohort
from model.hazard.departures import KINDS
from model.hazard.inputs import STAY_CLOCK, kind_of, subjects_of
from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Floats
from model.readings.signals import CATALOGUE

_VITAL_VIEWS = ("latest", "worst", "daily_worst", "recent", "usual")
_TEST_VIEWS = ("latest", "fresh", "daily_worst")
_DEPARTURE_QUANTILES = (0.35, 0.7, 0.92, 0.995)
_FACT_QUANTILES = (0.005, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.995)
# After the first day the clock stops, so that it cannot learn how long a record runs.
_CLOCK_HOURS = np.array([0.0, 2, 4, 7, 12, 18, 24])
_LEAST_DEPARTURES = 20
_CLOSEST_KNOTS = 0.1  # In population standard deviations: closer ones would make a cliff.


@dataclass(frozen=True, eq=False)
class Shape:
    """A curve as a sum of ramps, each of which climbs from 0 to 1 between two of `knots`.

    A departure's knots run outwards from the edge of normal, and no ramp's weight is negative.
    A fact's knots ascend, and its weights are free. The curve is 0 with the ramps at `origin`.
    """

    input: str
    knots: Floats
    origin: Floats | float = 0.0

    @property
    def is_departure(self) -> bool:
        return kind_of(self.input) in KINDS

    def ramps(self, values: Floats) -> Floats:
        """[values, ramps]"""
        knots = self.knots.astype(values.dtype)
        return np.clip((values[:, None] - knots[:-1]) / np.diff(knots), 0, 1)


def input_names(cohort: Cohort, model: Longitudinal) -> list[str]:
    names = []
    for signal in map(CATALOGUE.__getitem__, model.signals):
        low, high = model.normal[signal.name]
        sides = ["high"] * (high < signal.high) + ["low"] * (low > signal.low)
        views = _VITAL_VIEWS if signal.vital or signal.name == "fio2" else _TEST_VIEWS
        names += [f"{view}_{side}:{signal.name}" for side in sides for view in views]
    names += ["rise_high:creatinine"] * ("creatinine" in model.signals)
    known = [
        c for c in cohort.covariates if any(c in case.stay.covariates for case in cohort.cases)
    ]
    return [*names, *(f"covariate:{name}" for name in known), STAY_CLOCK]


def shape_of(name: str, seen: Floats, model: Longitudinal) -> Shape | None:
    """`seen` holds the input's known values in training. None where they leave nothing to learn."""
    if kind_of(name) in KINDS:
        return _departure_shape(name, seen, model)
    if not len(seen):
        return None
    quantiles = np.quantile(seen, _FACT_QUANTILES, method="inverted_cdf")
    knots = (
        _CLOCK_HOURS if name == STAY_CLOCK else _apart(quantiles, 0.02 * np.ptp(quantiles[2:-2]))
    )
    return Shape(name, knots) if len(knots) > 1 else None


def _departure_shape(name: str, seen: Floats, model: Longitudinal) -> Shape | None:
    kind, (signal,) = kind_of(name), subjects_of(name)
    d, sign = model.signals.index(signal), 1 if kind.endswith("high") else -1
    edge = 0.0 if kind == "rise_high" else model.latent_normal[int(sign > 0), d]
    sizes = sign * (seen - edge)
    sizes = sizes[sizes > 1e-4]
    if len(sizes) < _LEAST_DEPARTURES:
        return None
    knots = _apart(np.append(0.0, np.quantile(sizes, _DEPARTURE_QUANTILES)), _CLOSEST_KNOTS)
    return Shape(name, edge + sign * knots) if len(knots) > 1 else None


def _apart(ascending: Floats, gap: float) -> Floats:
    kept = [ascending[0]]
    for knot in ascending[1:]:
        if knot - kept[-1] > gap:
            kept.append(knot)
    return np.array(kept)
