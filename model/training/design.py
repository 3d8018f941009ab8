"""Which terms the hazard may have. Training decides which of them earn a place."""

from dataclasses import dataclass

import numpy as np

from model.cohorts.cohort import Cohort
from model.hazard.inputs import CLOCK, RECORD_CLOCK, kind_of, subjects_of
from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Floats
from model.readings.signals import SIGNALS

# Charted often enough for their course within a day to be seen.
_CHARTED = {"fio2", "gcs", "urine_rate", *(signal.name for signal in SIGNALS if signal.vital)}
_KINDS = ("now", "history2", "step", "lapse", "recent_count", "daily_count")
_CHARTED_KINDS = ("history1", "trend1", "trend2", "variability", "peak", "trough", "swing")
_CONTRASTS = ("heart_rate/systolic_bp", "bun/creatinine", "spo2/fio2")

# The direction in which a value can only be worse. The data alone would not always agree, since
# clinicians treat what they see; a nurse would rightly distrust a risk that fell with the pressure.
_WORSE = {"lactate": 1, "systolic_bp": -1, "diastolic_bp": -1, "mean_bp": -1}
# A clinical prior, in log-hazard per population standard deviation. The data puts these slopes
# near zero, where a signal's slight pull on the estimates of others could outweigh them.
_LEAST_SLOPES = {"now:lactate": 0.08, "now:mean_bp": 0.03, "now:systolic_bp": 0.03}
_LEVEL_KINDS = ("now", "history", "trend", "peak", "trough", "step")

# What may change the meaning of the other inputs: ventilation, the kind of work-up, and fever.
_GATES = (
    *("lapse:fio2", "recent_count:fio2", "lapse:etco2", "lapse:ast", "lapse:lactate"),
    *("lapse:calcium", "lapse:base_excess", "daily_count:paco2", "daily_count:temperature"),
    *("peak:temperature", "history1:heart_rate", "now:creatinine"),
)
_QUANTILES = (0.002, 0.03, 0.2, 0.5, 0.8, 0.97, 0.998)
_EARLY_HOURS = np.array([0.0, 1, 2, 3, 5, 7, 9, 12, 18, 26, 36, 48])
_FIRST_SHIFT_HOURS = 12.0
LATE_MULTIPLES = np.array([1, 1.2, 1.33, 1.45, 1.55, 1.67, 1.95, 2.8, 5.5])
_LINE_KNOTS = np.array([-1000.0, 1000.0])


@dataclass(frozen=True, eq=False)
class Candidate:
    """A possible curve, as a sum of ramps between its knots.

    `direction` is 1 or −1 if it may only rise or only fall, with a slope of at least `least`. A
    `nuisance` curve is zero during the trusted hours, and soaks up what the length of a record
    gives away after them.
    """

    input: str
    knots: Floats
    units: Floats  # Each ramp rises by 1 over this much of the input.
    direction: int = 0
    least: float = 0.0
    additive: bool = True
    gate: bool = False
    nuisance: bool = False

    @property
    def may_be_gated(self) -> bool:
        """A gate could reverse a curve's direction, so curves that have one stay additive."""
        return self.additive and not self.direction and not self.nuisance


def input_names(cohort: Cohort, model: Longitudinal, linear: bool) -> list[str]:
    known = [
        c for c in cohort.covariates if any(c in case.stay.covariates for case in cohort.cases)
    ]
    facts = [f"covariate:{name}" for name in known] + [f"milestone:{m}" for m in cohort.milestones]
    if linear:
        return [*(f"history1:{signal}" for signal in model.signals), *facts, CLOCK]
    of_signals = [
        f"{kind}:{signal}"
        for signal in model.signals
        for kind in (*_KINDS, *(_CHARTED_KINDS if signal in _CHARTED else ()))
    ]
    contrasts = [f"contrast:{c}" for c in _CONTRASTS if set(c.split("/")) <= set(model.signals)]
    return [*of_signals, *contrasts, *facts, CLOCK, RECORD_CLOCK]


def candidates(
    name: str, seen: Floats, trusted_hours: float | None, linear: bool
) -> list[Candidate]:
    """`seen` holds the input's known values in the trusted hours."""
    if kind_of(name) == "clock":
        return _clock_candidates(name, trusted_hours, linear)
    knots = _knots(seen) if len(seen) else seen
    if len(knots) < 2:
        return []
    if linear:
        reach = _LINE_KNOTS if kind_of(name) == "history1" else np.array([seen.min(), seen.max()])
        return [Candidate(name, reach, np.array([seen.std()]))]
    gate = name in _GATES or kind_of(name) in ("covariate", "milestone")
    least = _LEAST_SLOPES.get(name, 0.0)
    return [Candidate(name, knots, np.diff(knots), _direction(name), least, gate=gate)]


def _clock_candidates(name: str, trusted_hours: float | None, linear: bool) -> list[Candidate]:
    found = []
    early = _EARLY_HOURS[(trusted_hours or np.inf) >= _EARLY_HOURS]
    if not linear and len(early) > 1:
        found.append(Candidate(name, early, np.diff(early)))
        if name == RECORD_CLOCK:
            shift = early[early <= _FIRST_SHIFT_HOURS]
            found.append(Candidate(name, shift, np.diff(shift), additive=False, gate=True))
    if trusted_hours:
        late = trusted_hours * LATE_MULTIPLES
        gate = not linear and name == CLOCK
        found.append(Candidate(name, late, np.diff(late), gate=gate, nuisance=True))
    return found


def _knots(seen: Floats) -> Floats:
    values, counts = np.unique(seen, return_counts=True)
    usual = values[counts.argmax()]
    if counts.max() > 0.3 * len(seen) and len(values) > 1:  # Such as "never measured".
        knots = np.append(np.quantile(seen[seen != usual], (0.01, 0.2, 0.5, 0.8, 0.99)), usual)
    else:
        knots = np.quantile(seen, _QUANTILES)
    # A knot nearly on top of another would make a cliff in the risk.
    knots = np.unique(knots.round(3))
    kept: list[float] = []
    for knot in knots:
        if not kept or knot - kept[-1] >= min(0.02 * np.ptp(knots), 1.0):
            kept.append(knot)
    return np.array(kept)


def _direction(name: str) -> int:
    kind, subjects = kind_of(name).rstrip("0123456789"), subjects_of(name)
    if kind == "contrast":
        return -_WORSE.get(subjects[1], 0)
    if kind in ("swing", "variability"):
        return abs(_WORSE.get(subjects[0], 0))
    return _WORSE.get(subjects[0], 0) if kind in _LEVEL_KINDS else 0
