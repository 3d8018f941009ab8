"""The study's figures."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from model.cohorts.cohort import Case
from model.hazard.horizon import risk_mean, risk_quantile
from model.readings.signals import CATALOGUE
from model.study.judging import LEAST_PPVS, Verdict, point_name
from model.study.sweep import DECISION_RATES
from model.training.paper.local_fit import infer
from model.training.paper.objective import log_hazard_moments, project, signal_moments
from model.training.paper.parameters import Globals
from model.training.paper.settings import Recipe
from model.training.paper.windows import Inputs

_COLOURS = ("#0072b2", "#56b4e9", "#d55e00", "#e69f00", "#009e73", "#cc79a7", "#7f7f7f", "#000000")
_MARKERS = "osD^v<>*"
_DEMANDED_PPVS = np.arange(0.15, 0.85, 0.025)
_Z_90 = 1.645


def plot_curves(verdicts: Mapping[str, Verdict], path: Path) -> None:
    """Every curve is on the test stays, at settings that the training stays chose."""
    figure = Figure(figsize=(10, 8), layout="constrained")
    roc, precision, *by_rate = figure.subplots(2, 2).ravel()
    for (name, verdict), colour, marker in zip(verdicts.items(), _COLOURS, _MARKERS, strict=False):
        style = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.2}
        fpr, tpr, _ = verdict.ranking.curves()
        label = f"{name} ({verdict.figures['auc'][0]:.3f})"
        roc.plot(np.append(0, fpr), np.append(0, tpr), label=label, markevery=0.15, **style)

        chosen = (verdict.sweep.most_sensitive(ppv) for ppv in _DEMANDED_PPVS)
        rows = [row for row in chosen if row is not None]
        precision.plot(verdict.sweep.test.ppv[rows], verdict.sweep.test.tpr[rows], **style)

        for axes, ppv in zip(by_rate, LEAST_PPVS, strict=True):
            found = [verdict.figures[f"{point_name(ppv, r)}.tpr"][0] for r in DECISION_RATES]
            axes.plot(DECISION_RATES, found, **style)

    roc.plot([0, 1], [0, 1], color="grey", linestyle=":")
    roc.set(title="ROC, with its area", xlabel="FPR", ylabel="TPR")
    roc.legend(frameon=False, fontsize=8, loc="lower right")
    precision.set(title="TPR against PPV", xlabel="PPV", ylabel="TPR")
    for axes, ppv in zip(by_rate, LEAST_PPVS, strict=True):
        axes.set(title=f"At a training PPV above {ppv}", xlabel="Decision rate", ylabel="TPR")
        axes.set(xlim=(DECISION_RATES[0] - 0.02, 1.02), ylim=(0, None))
    figure.savefig(path, dpi=90)


def plot_patient(
    theta: Globals, inputs: Inputs, recipe: Recipe, case: Case, at: float, path: Path
) -> None:
    """One stay's readings with J-LTM's fit and 90% band, and H(Δ) from there."""
    window = inputs.window(case.stay, at)
    posterior = infer(theta, window, recipe)
    figure = Figure(figsize=(12, 8), layout="constrained")
    figure.suptitle(f"J-LTM's fit to a test stay that had the event, at hour {at:.1f}")
    panels = figure.subplots(3, 4).ravel()
    time, opens = np.linspace(0, window.span, 200), at - window.span
    for d, (axes, scaling) in enumerate(zip(panels, inputs.scalings, strict=False)):
        query = window._replace(time=time, signal=np.full(len(time), d))
        projection = project(theta, query, recipe.inducing_points)
        mean, variance = map(np.array, signal_moments(posterior.local, query, projection))
        reach = _Z_90 * np.sqrt(variance)
        band = (scaling.from_latent(edge) for edge in (mean - reach, mean + reach))
        axes.fill_between(opens + time, *band, color=_COLOURS[0], alpha=0.2, linewidth=0)
        axes.plot(opens + time, scaling.from_latent(mean), color=_COLOURS[0])
        own = (window.signal == d) & (window.present > 0)
        axes.plot(opens + window.time[own], scaling.from_latent(window.value[own]), "k.", ms=4)
        signal = CATALOGUE[scaling.signal]
        axes.set(title=signal.label, xlabel="Hours since admission", ylabel=signal.unit)

    moments = log_hazard_moments(theta, window.covariates, posterior.mean, posterior.covariance)
    _plot_horizon(
        panels[len(inputs.scalings)], float(moments[0]), float(moments[1]), float(theta.slope)
    )
    for axes in panels[len(inputs.scalings) + 1 :]:
        axes.remove()
    figure.savefig(path, dpi=90)


def _plot_horizon(axes: Axes, mean: float, variance: float, slope: float) -> None:
    hours, sd = np.linspace(0, 40, 41), np.sqrt(variance)
    low, high = ([float(risk_quantile(mean, sd, slope, h, q)) for h in hours] for q in (0.05, 0.95))
    axes.fill_between(hours, low, high, color=_COLOURS[2], alpha=0.2, linewidth=0)
    axes.plot(hours, [risk_mean(mean, sd, slope, h) for h in hours], color=_COLOURS[2])
    axes.set(title="Event probability", xlabel="Δ, hours ahead", ylabel="H(Δ)")
