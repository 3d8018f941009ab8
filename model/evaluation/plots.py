"""The report's plots, each as an image that a page can hold inline."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from model.evaluation.alerts import Alerts, foreseeable_events
from model.evaluation.bootstrap import Bootstrap
from model.evaluation.calibration import ReliabilityPoint
from model.evaluation.discrimination import Ranking
from model.evaluation.follow_up import follow_up
from model.evaluation.rows import Scored
from model.numerics.arrays import Floats
from model.policy import ABSTAIN, ALERT

_BLUE, _ORANGE, _GREY = "#1f5f8b", "#b4530a", "#8a949e"
_LEAST_STAYS_PER_HOUR = 20

_styled = matplotlib.rc_context(
    {
        "font.size": 9,
        "font.family": "sans-serif",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": _GREY,
        "legend.frameon": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "wardwatch",
    }
)


@dataclass(frozen=True)
class Plot:
    title: str
    source: str


@_styled
def ranking_plots(scored: Scored, news2: Floats | None = None) -> list[Plot]:
    known = follow_up(scored)
    if not (known.event.any() and known.no_event.any()):
        return []
    once = Bootstrap(len(scored.rows.cohort.cases), resamples=0)
    ranking = Ranking.of(once, scored.rows.case, scored.risk.mean, known.label, known.weight)
    false_rate, sensitivity, precision = ranking.curves()

    roc = _axes("False positive rate", "Sensitivity", percent="xy")
    roc.plot([0, 1], [0, 1], color=_GREY, linestyle=":")
    roc.plot(np.append(0, false_rate), np.append(0, sensitivity), color=_BLUE, label="Model")
    if news2 is not None:
        across, up, _ = Ranking.of(
            once, scored.rows.case, news2, known.label, known.weight
        ).curves()
        roc.plot(np.append(0, across), np.append(0, up), "--", color=_ORANGE, label="NEWS2")
        roc.legend(loc="lower right")
    recall = _axes("Sensitivity", "Precision", percent="xy")
    recall.axhline(precision[-1], color=_GREY, linestyle=":")
    # The first few rows swing between 0 and 1, and would set the scale for nothing.
    shown = sensitivity >= 0.01
    recall.plot(sensitivity[shown], precision[shown], color=_BLUE)
    recall.set(xlim=(0, 1), ylim=(0, None))
    return [
        _plot("ROC of each hour's risk, for the event within the horizon", roc),
        _plot("Precision and sensitivity, for the same outcome", recall),
    ]


@_styled
def reliability_plots(points: Sequence[ReliabilityPoint]) -> list[Plot]:
    if not any(point.observed.value for point in points):
        return []
    axes = _axes("Predicted risk", "Observed", percent="xy")
    for point in points:
        if point.observed.low is not None and point.observed.high is not None:
            axes.vlines(point.predicted, point.observed.low, point.observed.high, color=_BLUE)
        axes.plot(point.predicted, point.observed.value or 0, "o", color=_BLUE, markersize=4)
    top = max(axes.get_xlim()[1], axes.get_ylim()[1])
    axes.plot([0, top], [0, top], color=_GREY, linestyle=":")
    axes.set(xlim=(0, top), ylim=(0, top))
    return [_plot("Calibration by tenths of risk, with 95% intervals", axes)]


@_styled
def alert_plots(scored: Scored) -> list[Plot]:
    rows, decision, horizon = scored.rows, scored.risk.decision, scored.policy.horizon_hours
    plots = []
    if events := len(foreseeable_events(rows, horizon)):
        alerts = Alerts.predicted(scored, decision)
        lead, ahead = alerts.lead[alerts.catches(horizon)], np.linspace(0, 4 * horizon, 97)
        axes = _axes("Hours before onset", "Events already alerted", percent="y")
        axes.plot(ahead, (lead >= ahead[:, None]).sum(axis=1) / events, color=_BLUE)
        axes.set(xlim=(ahead[-1], 0), ylim=(0, 1))
        plots.append(_plot("How early events are caught", axes))

    # Stays with the event would mask a model that alerts on everyone as time goes by.
    well = ~np.isfinite(rows.latest) & (rows.time >= 0)
    hour = rows.time[well].astype(int)
    stays = np.bincount(hour)
    if len(shown := np.flatnonzero(stays >= _LEAST_STAYS_PER_HOUR)):
        axes = _axes("Hours since admission", "Share of stays", percent="y")
        for code, name, colour, line in (
            (ALERT, "alert", _ORANGE, "-"),
            (ABSTAIN, "abstain", _BLUE, "--"),
        ):
            share = np.bincount(hour, decision[well] == code)[shown] / stays[shown]
            axes.plot(shown, share, color=colour, linestyle=line, label=name)
        axes.set_ylim(0, None)
        axes.legend()
        whose = "stays without the event" if rows.labelled.any() else "all stays"
        plots.append(_plot(f"Decisions in {whose}", axes))
    return plots


def _axes(x_label: str, y_label: str, percent: str) -> Axes:
    axes = Figure(figsize=(3.9, 3.0)).add_axes((0.17, 0.15, 0.78, 0.81))
    axes.set(xlabel=x_label, ylabel=y_label)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        if name in percent:
            axis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    return axes


def _plot(title: str, axes: Axes) -> Plot:
    figure, image = axes.figure, io.BytesIO()
    assert isinstance(figure, Figure)
    figure.savefig(image, format="svg", metadata={"Date": None})
    return Plot(title, f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}")
