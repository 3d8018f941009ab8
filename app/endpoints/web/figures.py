"""Lays a patient's chart out as figures for the templates to draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from app.alerts.records import Alert, Interval
from app.endpoints.web.charts import Axis, Plot, decision_levels, future_axis, past_axis, value_axis
from app.ward.chart import OUTLOOK_HOURS, Chart, SignalChart
from app.wording.factors import NOTABLE, Factor
from model.policy import Policy
from model.readings.signals import CATALOGUE

_MOST_SHARES = 10
_MANY_READINGS = 30


@dataclass
class Figure:
    """`gaps` are (left, width), `levels` (height, label), `calls` lefts and `outliers` points."""

    plot: Plot
    band: str
    fit: str
    dots: str = ""
    gaps: list[tuple[float, float]] = field(default_factory=list)
    levels: list[tuple[float, str]] = field(default_factory=list)
    calls: list[float] = field(default_factory=list)
    outliers: list[tuple[float, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Share:
    """A factor's bar, in percent of a track whose middle is "no effect"."""

    factor: Factor
    left: float
    width: float


def history(chart: Chart, policy: Policy, alerts: Sequence[Alert]) -> Figure | None:
    if not chart.history:
        return None
    levels = decision_levels(policy)
    highest = max(1.2 * max(levels.values()), *(point.upper for point in chart.history))
    plot = Plot(_time_axis(chart, 6), value_axis(0, min(highest, 1), 100, "%"))
    figure = _banded(plot, [_ago(chart, point.time) for point in chart.history], chart.history)
    figure.levels = [(plot.y(level), label) for label, level in levels.items()]
    for unobserved, run in groupby(chart.history, lambda point: point.no_recent_vitals):
        edges = [plot.x(_ago(chart, point.time)) for point in run]
        if unobserved:
            figure.gaps.append((edges[0], edges[-1] - edges[0]))
    figure.calls = [
        plot.x(_ago(chart, entry.at))
        for alert in alerts
        for entry in alert.history
        if entry.action in ("opened", "reopened") and entry.at >= chart.since
    ]
    return figure


def outlook(chart: Chart) -> Figure | None:
    if not chart.outlook:
        return None
    plot = Plot(
        future_axis(OUTLOOK_HOURS), value_axis(0, max(chart.outlook[-1].upper, 0.05), 100, "%")
    )
    hours = [0, *(point.horizon_hours for point in chart.outlook)]
    return _banded(plot, hours, [Interval(lower=0, median=0, upper=0), *chart.outlook])


def signals(chart: Chart) -> list[tuple[SignalChart, Figure]]:
    """Vital signs first, in the same places for every patient."""
    ordered = sorted(chart.signals, key=lambda s: (not CATALOGUE[s.signal].vital, not s.used))
    return [(signal, _signal(chart, signal)) for signal in ordered]


def shares(chart: Chart) -> tuple[list[Share], list[Share]]:
    """The factors that matter, most harmful first, and the rest."""
    sized = sorted(
        ((math.log(factor.hazard_ratio), factor) for factor in chart.factors),
        key=lambda pair: -abs(pair[0]),
    )
    reach = max([math.log(2), *(abs(size) for size, _ in sized)])
    bars = [Share(f, 50 + 50 * min(size, 0) / reach, 50 * abs(size) / reach) for size, f in sized]
    count = min(max(sum(abs(size) >= NOTABLE / 2 for size, _ in sized), 6), _MOST_SHARES)
    return sorted(bars[:count], key=lambda bar: -bar.factor.hazard_ratio), bars[count:]


def _signal(chart: Chart, signal: SignalChart) -> Figure:
    shown = [reading for reading in signal.readings if reading.time >= chart.since]
    values = [reading.value for reading in signal.readings]
    values += [edge for point in signal.fit for edge in (point.lower, point.upper)]
    limits = CATALOGUE[signal.signal]
    heights = value_axis(max(min(values), limits.low), min(max(values), limits.high))
    plot = Plot(_time_axis(chart, 4), heights)
    hours = [_ago(chart, point.time) for point in signal.fit]
    figure = _banded(plot, hours, signal.fit)
    if len(shown) > _MANY_READINGS and hours:
        # The band pinches at each reading, which at this density is drawn as noise: outline it.
        near = np.abs(np.subtract.outer(hours, hours)) <= -plot.x.start / 80
        lower = np.where(near, [point.lower for point in signal.fit], np.inf).min(axis=1)
        upper = np.where(near, [point.upper for point in signal.fit], -np.inf).max(axis=1)
        figure.band = plot.band(hours, lower.tolist(), upper.tolist())
    figure.dots = plot.dots([_ago(chart, r.time) for r in shown], [r.value for r in shown])
    wild = ((round(plot.x(_ago(chart, r.time))), plot.y(r.value)) for r in shown if r.outlier)
    figure.outliers = list(dict.fromkeys(wild))
    return figure


def _banded(plot: Plot, xs: Sequence[float], points: Sequence[Interval]) -> Figure:
    band = plot.band(xs, [point.lower for point in points], [point.upper for point in points])
    return Figure(plot, band, plot.line(xs, [point.median for point in points]))


def _time_axis(chart: Chart, most_ticks: int) -> Axis:
    return past_axis(-_ago(chart, chart.since), most_ticks, "end" if chart.ended else "now")


def _ago(chart: Chart, time: datetime) -> float:
    return (time - chart.as_of) / timedelta(hours=1)
