"""An assessment is a pure function of a bundle, a stay's data and a time.

The worker, `at=`, `predict` and `evaluate` all come through here. Each function uses only what was
measured and available by the time asked for, and raises ArithmeticError if the fit fails.
"""

import numpy as np
from numpy.typing import ArrayLike

from model.bundles.bundle import Bundle
from model.hazard.horizon import risk_mean, risk_quantile
from model.longitudinal.points import MILLISECONDS_PER_HOUR, to_points
from model.longitudinal.tallies import LAST_TIME
from model.longitudinal.tracking import Posterior, Tracker, posteriors, used_readings
from model.numerics.arrays import Floats
from model.policy import ABSTAIN, DECISIONS
from model.prediction.assessment import Assessment, LogHazard, Risk, RiskSeries
from model.prediction.checkpoint import Checkpoint
from model.prediction.explanation import contributions, measure_next, reason_for
from model.readings.signals import CATALOGUE
from model.readings.stay import Stay


def assess(bundle: Bundle, stay: Stay, at: float) -> Assessment:
    """At the policy's horizon. `risk_within` gives the risk at any other."""
    return _assess(bundle, stay, at, Tracker.start(bundle.longitudinal, stay.readings.known_at(at)))


def resume(
    bundle: Bundle, stay: Stay, at: float, checkpoint: Checkpoint | None
) -> tuple[Assessment, Checkpoint | None]:
    """What `assess` gives, and a checkpoint for next time: the same one if its cut has not moved.

    Readings before the cut are not needed. The caller must drop the checkpoint when any of them is
    added, changed or becomes available, and when the bundle changes.
    """
    model, readings = bundle.longitudinal, stay.readings.known_at(at)
    if checkpoint is None:
        tracker = Tracker.start(model, readings)
    else:
        if at < checkpoint.cut:
            raise ValueError("A checkpoint cannot serve a time before its cut.")
        recent = used_readings(model, readings.select(readings.time >= checkpoint.cut))
        points = checkpoint.points.followed_by(to_points(model, recent, checkpoint.origin))
        tracker = Tracker(model, checkpoint.origin, points, checkpoint.progress.copy())

    # A urine rate is derived from earlier readings, which a checkpoint does not keep.
    if len(tracker.points.time) and "urine_rate" not in model.signals:
        boundary = tracker.settled_time()
        # Half a millisecond early, where times start to round up to the boundary.
        cut = tracker.origin + boundary - 0.5 / MILLISECONDS_PER_HOUR
        if cut > (tracker.origin if checkpoint is None else checkpoint.cut):
            progress = tracker.advance_to(boundary).copy()
            settled = tracker.points.first(progress.absorbed)
            progress.absorbed = len(settled.time)
            checkpoint = Checkpoint(cut, tracker.origin, settled, progress)
    return _assess(bundle, stay, at, tracker), checkpoint


def risk_series(bundle: Bundle, stay: Stay, times: ArrayLike) -> RiskSeries:
    """The numbers that `assess` gives at each of `times`, in one pass."""
    times = np.asarray(times, dtype=float)
    order = np.argsort(times, kind="stable")
    columns, done = np.empty((3, len(times))), 0
    for posterior in posteriors(bundle.longitudinal, stay.readings, times[order]):
        log_hazard = bundle.propagator(posterior, stay)
        rows = order[done : done + len(posterior.time)]
        columns[:, rows] = log_hazard.mean, log_hazard.sd, silence_hours(bundle, posterior)
        done += len(rows)
    return _decide(bundle, times, *columns)


def risk_within(bundle: Bundle, log_hazard: LogHazard, horizon_hours: float) -> Risk:
    """H(Δ) at any horizon."""
    return Risk(*map(float, _risk(bundle, log_hazard.mean, log_hazard.sd, horizon_hours)))


def silence_hours(bundle: Bundle, posterior: Posterior) -> Floats:
    """Hours since the last vital sign; since the last reading, for a model without vital signs."""
    watched = [d for d, name in enumerate(bundle.signals) if CATALOGUE[name].vital]
    last = posterior.tallies[:, LAST_TIME]
    return posterior.elapsed - (last[:, watched] if watched else last).max(axis=1)


def _risk(bundle: Bundle, mean: ArrayLike, sd: ArrayLike, hours: float) -> list[Floats]:
    slope, q = bundle.hazard.slope, bundle.policy.q
    quantiles = [risk_quantile(mean, sd, slope, hours, level) for level in (1 - q, 0.5, q)]
    return [*quantiles, risk_mean(mean, sd, slope, hours)]


def _decide(bundle: Bundle, times: Floats, mean: Floats, sd: Floats, silence: Floats) -> RiskSeries:
    lower, median, upper, average = _risk(bundle, mean, sd, bundle.policy.horizon_hours)
    silent = silence > bundle.policy.max_silence_hours
    decision = np.where(silent, ABSTAIN, bundle.policy.decide(lower, upper))
    return RiskSeries(times, mean, sd, lower, median, upper, average, silent, decision)


def _assess(bundle: Bundle, stay: Stay, at: float, tracker: Tracker) -> Assessment:
    posterior = next(tracker.posteriors(np.array([at], dtype=float)))
    log_hazard, silence = bundle.propagator(posterior, stay), silence_hours(bundle, posterior)
    one = _decide(bundle, posterior.time, log_hazard.mean, log_hazard.sd, silence)
    risk = Risk(one.lower.item(), one.median.item(), one.upper.item(), one.mean.item())
    decision = DECISIONS[one.decision.item()]
    return Assessment(
        at=at,
        horizon_hours=bundle.policy.horizon_hours,
        decision=decision,
        reason=reason_for(bundle, stay, posterior, decision, risk, silence.item()),
        risk=risk,
        log_hazard=LogHazard(bundle.hazard.baseline, log_hazard.mean.item(), log_hazard.sd.item()),
        contributions=contributions(bundle, stay, posterior, log_hazard, tracker.origin),
        measure_next=measure_next(bundle, posterior, log_hazard),
    )
