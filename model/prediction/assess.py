"""An assessment is a pure function of a bundle, a stay's data and a time.

The worker, `at=`, `predict` and `evaluate` all come through here. Each function uses only what was
measured and available by the time asked for, and raises ArithmeticError if the fit fails.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from model.bundles.bundle import Bundle
from model.bundles.parts import EventModel
from model.hazard.horizon import risk_mean, risk_quantile
from model.hazard.propagation import Propagated
from model.longitudinal.tracking import Posterior, Tracker, posteriors
from model.numerics.arrays import Bools, Floats
from model.policy import DECISIONS
from model.prediction.assessment import Assessment, LogHazard, Risk, RiskSeries
from model.prediction.explanation import contributions, reason_for
from model.prediction.scope import Obstacle, obstacles, silence_hours
from model.prediction.suggestions import measure_next
from model.readings.stay import Stay


def assess_events(bundle: Bundle, stay: Stay, at: float) -> tuple[Assessment, ...]:
    """Each event at its policy's horizon, from one fit. `risk_within` gives any other horizon."""
    return assess_tracked(
        bundle, stay, at, Tracker.start(bundle.longitudinal, stay.readings.known_at(at))
    )


def assess(bundle: Bundle, stay: Stay, at: float) -> Assessment:
    """The bundle's first event."""
    return assess_events(bundle, stay, at)[0]


def event_series(bundle: Bundle, stay: Stay, times: ArrayLike) -> tuple[RiskSeries, ...]:
    """The numbers that `assess_events` gives at each of `times`, in one pass."""
    times = np.asarray(times, dtype=float)
    order = np.argsort(times, kind="stable")
    columns, done = np.empty((len(bundle.events), 5, len(times))), 0
    for posterior in posteriors(bundle.longitudinal, stay.readings, times[order]):
        rows = order[done : done + len(posterior.time)]
        found = _findings(bundle, stay, posterior, list(obstacles(bundle, stay, posterior)))
        for own, (log_hazard, flags) in zip(columns, found, strict=True):
            own[:, rows] = log_hazard.mean, log_hazard.sd, *flags
        done += len(rows)
    return tuple(
        _decide(event, times, own[0], own[1], *(own[2:] > 0))
        for event, own in zip(bundle.events, columns, strict=True)
    )


def risk_series(bundle: Bundle, stay: Stay, times: ArrayLike) -> RiskSeries:
    """The bundle's first event. For one of several, `Bundle.only` spares the others' work."""
    return event_series(bundle, stay, times)[0]


def risk_within(
    bundle: Bundle, log_hazard: LogHazard, horizon_hours: float, event: str | None = None
) -> Risk:
    """H(Δ) at any horizon, for the named event or the first."""
    own = bundle.events[bundle.index_of(event)]
    return Risk(*map(float, _risk(own, log_hazard.mean, log_hazard.sd, horizon_hours)))


def _findings(
    bundle: Bundle, stay: Stay, posterior: Posterior, in_the_way: list[Obstacle]
) -> Iterator[tuple[Propagated, tuple[Bools, Bools, Bools]]]:
    """For each event its log-hazard, and where it is silent, unjudged and present."""
    silence, never = silence_hours(bundle, posterior), np.zeros(len(posterior.time), bool)
    unjudged = np.any([never, *(obstacle.holds for obstacle in in_the_way)], axis=0)
    for event, propagator in zip(bundle.events, bundle.propagators, strict=True):
        silent = silence > max(event.policy.max_silence_hours, stay.hours_between_vitals)
        definition = event.definition
        present = definition.present(posterior.readings, posterior.time) if definition else never
        yield propagator(posterior, stay), (silent, unjudged & ~silent, present)


def _risk(event: EventModel, mean: ArrayLike, sd: ArrayLike, hours: float) -> list[Floats]:
    slope, q = event.hazard.slope, event.policy.q
    quantiles = [risk_quantile(mean, sd, slope, hours, level) for level in (1 - q, 0.5, q)]
    return [*quantiles, risk_mean(mean, sd, slope, hours)]


def _decide(
    event: EventModel,
    times: Floats,
    mean: Floats,
    sd: Floats,
    silent: Bools,
    unjudged: Bools,
    present: Bools,
) -> RiskSeries:
    lower, median, upper, average = _risk(event, mean, sd, event.policy.horizon_hours)
    decision = event.policy.decide(lower, upper, silent | unjudged, present)
    return RiskSeries(
        times, mean, sd, lower, median, upper, average, silent, decision, unjudged, present
    )


def assess_tracked(
    bundle: Bundle, stay: Stay, at: float, tracker: Tracker
) -> tuple[Assessment, ...]:
    """Each event from a fit that is under way."""
    posterior = next(tracker.posteriors(np.array([at], dtype=float)))
    in_the_way, assessments = list(obstacles(bundle, stay, posterior)), []
    for index, (log_hazard, flags) in enumerate(_findings(bundle, stay, posterior, in_the_way)):
        event, propagator = bundle.events[index], bundle.propagators[index]
        one = _decide(event, posterior.time, log_hazard.mean, log_hazard.sd, *flags)
        mean, sd = log_hazard.mean.item(), log_hazard.sd.item()
        assessment = Assessment(
            at=at,
            horizon_hours=event.policy.horizon_hours,
            decision=DECISIONS[one.decision.item()],
            reason=reason_for(bundle, event, stay, posterior, one, in_the_way),
            risk=Risk(one.lower.item(), one.median.item(), one.upper.item(), one.mean.item()),
            log_hazard=LogHazard(event.hazard.baseline, mean, sd),
            contributions=contributions(
                bundle, propagator, stay, posterior, log_hazard, tracker.origin
            ),
            measure_next=measure_next(bundle, index, stay, posterior, log_hazard, one),
            event=event.name,
            present=one.present.item() if event.defined else None,
        )
        assessments.append(assessment)
    return tuple(assessments)
