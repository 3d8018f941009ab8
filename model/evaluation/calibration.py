"""Whether a stated risk of 5% comes true one time in twenty, and the mending of it if not."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, logit

from model.errors import InputError
from model.evaluation.bootstrap import Bootstrap, Estimate, ratio
from model.evaluation.follow_up import FollowUp, follow_up, risk_groups
from model.evaluation.rows import Scored
from model.hazard.horizon import risk_mean
from model.numerics.arrays import Floats

LEAST_EVENTS_FOR_SHIFT = 10
LEAST_EVENTS_FOR_SCALE = 100

# Rows whose log-odds or log-hazards lie this close are fitted as one.
_CELL = 0.02
_TINY = 1e-12
_SCALE_LIMITS = (0.1, 5.0)


@dataclass(frozen=True)
class ReliabilityPoint:
    predicted: float
    observed: Estimate


def calibration_figures(bootstrap: Bootstrap, scored: Scored, known: FollowUp) -> dict[str, Floats]:
    case, risk = scored.rows.case, scored.risk.mean
    observed = bootstrap.total(case, known.event)
    squared_error = known.event * (1 - risk) ** 2 + known.no_event * risk**2
    return {
        "calibration_slope": _slope(bootstrap, scored, known),
        "observed_over_expected": ratio(observed, bootstrap.total(case, known.weight * risk)),
        "brier_score": ratio(
            bootstrap.total(case, squared_error), bootstrap.total(case, known.weight)
        ),
    }


def reliability(
    bootstrap: Bootstrap, scored: Scored, known: FollowUp, groups: int = 10
) -> list[ReliabilityPoint]:
    """The predicted and the observed risk in equal groups of rows, from the lowest risk up."""
    case, risk, weight = scored.rows.case, scored.risk.mean, known.weight
    group = risk_groups(risk, weight > 0, groups)
    total, events, expected = (
        bootstrap.histogram(case, group, groups, values)
        for values in (weight, known.event, weight * risk)
    )
    return [
        ReliabilityPoint(expected[g, 0] / total[g, 0], Estimate.of(ratio(events[g], total[g])))
        for g in np.flatnonzero(total[:, 0])
    ]


def fit_recalibration(scored: Scored) -> tuple[float, float]:
    """The (shift, scale) of the log-hazard under which the outcomes are most likely.

    A scale takes many more events to pin down than a shift, so with few it stays at 1, and the
    shift makes the expected events equal the observed.
    """
    known = follow_up(scored)
    events = len(np.unique(scored.rows.case[known.event > 0]))
    if events < LEAST_EVENTS_FOR_SHIFT or not known.no_event.any():
        raise InputError(
            f"Recalibration needs at least {LEAST_EVENTS_FOR_SHIFT} stays with the event, and "
            f"hours without it; the cohort has {events} such stays."
        )
    used = known.weight > 0
    mean, sd = scored.risk.log_hazard_mean[used], scored.risk.log_hazard_sd[used]
    _, cell = np.unique(np.round(mean / _CELL) * 1e6 + np.round(sd / _CELL), return_inverse=True)
    event, no_event = np.bincount(cell, known.event[used]), np.bincount(cell, known.no_event[used])
    centre = float(mean.mean())
    mean, sd = (np.bincount(cell, values) / np.bincount(cell) for values in (mean - centre, sd))

    def risks(level: float, scale: float) -> Floats:
        risk = risk_mean(level + scale * mean, scale * sd, scored.slope, hours)
        return risk.clip(_TINY, 1 - _TINY)

    def excess(level: float) -> float:
        return float(abs(np.log((event + no_event) @ risks(level, 1.0) / event.sum())))

    def loss(point: Floats) -> float:
        risk = risks(*point)
        return float(-(event @ np.log(risk) + no_event @ np.log1p(-risk)) / event.sum())

    hours, levels = scored.policy.horizon_hours, (centre - 10, centre + 10)
    if events < LEAST_EVENTS_FOR_SCALE:
        return float(minimize_scalar(excess, bounds=levels).x - centre), 1.0
    bounds = [levels, _SCALE_LIMITS]
    level, scale = minimize(loss, [centre, 1.0], method="SLSQP", bounds=bounds, tol=1e-10).x
    if scale < _SCALE_LIMITS[0] + 1e-6:
        raise InputError(
            "The model's risks say next to nothing of this cohort's outcomes, so recalibrating "
            "cannot mend them. Check the outcomes, or train a model on the cohort."
        )
    return float(level - scale * centre), float(scale)


def _slope(bootstrap: Bootstrap, scored: Scored, known: FollowUp) -> Floats:
    """Logistic regression of the outcome on the log-odds, by Newton's method in every draw."""
    log_odds = logit(scored.risk.mean.clip(_TINY, 1 - _TINY))
    cells, cell = np.unique(np.round(log_odds / _CELL), return_inverse=True)
    x = (np.bincount(cell, log_odds) / np.bincount(cell))[:, None]
    total, events = (
        bootstrap.histogram(scored.rows.case, cell, len(cells), values)
        for values in (known.weight, known.event)
    )
    with np.errstate(all="ignore"):
        intercept = logit(events.sum(axis=0) / total.sum(axis=0))
        slope = np.zeros_like(intercept)
        x = x - (total * x).sum(axis=0) / total.sum(axis=0)
        for _ in range(60):
            fitted = expit(intercept + slope * x)
            error, spread = events - total * fitted, total * fitted * (1 - fitted)
            centre = (spread * x).sum(axis=0) / spread.sum(axis=0)
            turn = (error * (x - centre)).sum(axis=0) / (spread * (x - centre) ** 2).sum(axis=0)
            lift = error.sum(axis=0) / spread.sum(axis=0) - turn * centre
            # Short steps, since full ones overshoot where events are rare.
            length = np.maximum(1, 2 * np.maximum(np.abs(turn), np.abs(lift)))
            intercept, slope = intercept + lift / length, slope + turn / length
            if not (np.abs(turn) + np.abs(lift) > 1e-8).any():
                break
    settled = (np.abs(turn) < 1e-4) & ((total > 0).sum(axis=0) > 1)
    return np.where(settled, slope, np.nan)
