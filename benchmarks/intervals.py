"""What the interval of `deterioration` is worth. `benchmarks.events` runs these."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from model.bundles.bundle import Bundle
from model.cohorts.cohort import Cohort
from model.cohorts.thinning import thinned
from model.evaluation.bootstrap import Bootstrap, estimates
from model.evaluation.calibration import calibration_figures
from model.evaluation.discrimination import Ranking
from model.evaluation.follow_up import follow_up
from model.evaluation.rows import Rows, Scored
from model.evaluation.scoring import score_events
from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Floats, Ints
from model.training.physiology.table import EventTable

_LEVELS = (0.5, 0.9)
_ROWS = 20_000
_ALERTING, _DECIDED = 0.03, 0.85


def coverage(
    tables: Sequence[EventTable],
    at_a: Bundle,
    pooled: Bundle,
    train: Callable[[Sequence[EventTable], Longitudinal, Ints], Bundle],
) -> dict[str, Any]:
    """How often a refit's log-hazard lies within the parameters' part of an interval.

    `halves` sets two fits to disjoint halves of hospital A against each other, and `hospitals` the
    fits to A and to B. Neither pair has seen a second hospital, and each allows for both fits'
    errors. `pooled` sets the interval of a fit to both hospitals against the fit to each.
    """
    site = np.array([case.site for case in tables[0].landmarks.cohort.cases])
    a, b = (np.flatnonzero(site[: tables[0].stay.max() + 1] == name) for name in "AB")
    refits = [train(tables, at_a.longitudinal, stays) for stays in (a[::2], a[1::2], b)]
    figures = {}
    for index, table in enumerate(tables):
        chance = table.honest_weight / table.honest_weight.sum()
        rows = np.random.default_rng(0).choice(len(chance), _ROWS, p=chance)
        first, second, in_b, in_a, both = (
            _log_hazard(own, index, table, rows) for own in (*refits, at_a, pooled)
        )
        distances = {
            "halves": (first[0] - second[0]) / np.hypot(first[1], second[1]),
            "hospitals": (in_a[0] - in_b[0]) / np.hypot(in_a[1], in_b[1]),
            "pooled": np.concatenate([(own[0] - both[0]) / both[1] for own in (in_a, in_b)]),
        }
        figures[pooled.events[index].name] = {
            f"{name}_{level:.0%}": float(
                np.mean(np.abs(z) <= NormalDist().inv_cdf(0.5 + level / 2))
            )
            for name, z in distances.items()
            for level in _LEVELS
        } | {"median_error_sd": float(np.median(both[1]))}
    return figures


def _log_hazard(bundle: Bundle, index: int, table: EventTable, rows: Ints) -> tuple[Floats, Floats]:
    """The log of the hazard summed over the horizon, and the parameters' standard deviation."""
    propagator, event = bundle.propagators.each[index], bundle.events[index]
    moments = propagator.moments(*table.landmarks.inputs_at(rows, propagator.inputs))
    level = event.hazard.slope * event.policy.horizon_hours / 2
    return level + moments.mean, np.sqrt(moments.error)


def sparse_charting(bundle: Bundle, test: Cohort) -> dict[str, Any]:
    """With the vital signs thinned, and the outcomes of the whole record."""
    labelled, figures = [Rows.of(test.for_event(event.name)) for event in bundle.events], {}
    for hours in (4.0, 8.0):
        events, _ = score_events(bundle, test.with_cases(thinned(c, hours) for c in test.cases))
        for rows in labelled:
            scored = replace(events[rows.cohort.event], rows=rows)
            figures[f"{rows.cohort.event}/{hours:g} h"] = _policies(scored)
    return figures


def _policies(scored: Scored) -> dict[str, Any]:
    """Both policies alert on as many hours, and decide as many.

    The robust one alerts by the interval's lower end and clears by its upper end. The point policy
    does both by the median.
    """
    rows, risk, known = scored.rows, scored.risk, follow_up(scored)
    bootstrap, counted = Bootstrap(len(rows.cohort.cases)), (known.weight > 0) & ~scored.withheld
    draws = calibration_figures(bootstrap, scored, known)
    draws["auroc"] = Ranking.of(bootstrap, rows.case, risk.mean, known.label, known.weight).auroc()
    draws["mean_sd"] = bootstrap.mean(rows.case, risk.log_hazard_sd, counted)
    for name, ends in (("robust", (risk.lower, risk.upper)), ("point", (risk.median,) * 2)):
        alerts = ends[0] > np.quantile(ends[0][counted], 1 - _ALERTING)
        upper = np.where(alerts, np.inf, ends[1])
        cleared = upper < np.quantile(upper[counted], _DECIDED - _ALERTING)
        draws[f"{name}_alerted"] = bootstrap.mean(rows.case, alerts, known.event * counted)
        draws[f"{name}_cleared"] = bootstrap.mean(rows.case, cleared, known.event * counted)
    for outcome in ("alerted", "cleared"):
        draws[f"difference_{outcome}"] = draws[f"robust_{outcome}"] - draws[f"point_{outcome}"]
    return estimates(draws)
