"""Each signal's fitted curve, for display. It looks back with hindsight; no assessment does."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from model.bundles.bundle import Bundle
from model.longitudinal.collapse import part_of_collapse
from model.longitudinal.points import elapsed
from model.longitudinal.refit import refit
from model.longitudinal.smoother import prepare, smooth
from model.longitudinal.tracking import Tracker, used_readings
from model.prediction.assessment import SignalCurve
from model.readings.stay import Stay

_BAND = NormalDist().inv_cdf(0.95)
_OUTLIER_DISTANCE = 4.0  # In σ, where the Student-t leaves a reading a fifth of its weight.
_UNINFORMATIVE = 1e12  # The noise variance of a point that only asks for the posterior.


def signal_curves(bundle: Bundle, stay: Stay, at: float, points: int = 120) -> list[SignalCurve]:
    """A curve from the stay's first reading to `at`, for each measured signal the model uses."""
    model = bundle.longitudinal
    known = stay.readings.known_at(at)
    # Stand-ins were never charted, and must not be drawn as though they had been.
    readings = used_readings(replace(model, normal={}), known)
    if not len(readings):
        return []
    readings = readings.select(np.argsort(readings.time, kind="stable"))
    tracker = Tracker.start(model, known)
    data = tracker.points.first(len(tracker.points.time))
    fit = refit(model, data)

    grid = np.linspace(0.0, max(at - tracker.origin, data.time[-1]), points)
    measured = np.unique(model.index_of_code[readings.signal])
    time = np.concatenate([data.time, np.tile(grid, len(measured))])
    order = np.argsort(time, kind="stable")
    asked = (0, len(time) - len(data.time))
    noise = fit.dynamics.noise[data.signal] ** 2 / fit.weights
    time, signal = time[order], np.concatenate([data.signal, np.repeat(measured, points)])[order]
    value = np.pad(data.value, asked)[order]
    noise = np.pad(noise, asked, constant_values=_UNINFORMATIVE)[order]
    chain, smoothed = prepare(time, signal, value, fit.dynamics.decay, model.shared)
    smooth(chain, noise, fit.dynamics.loadings, smoothed)
    loadings = fit.dynamics.loadings[signal]
    mean = (smoothed.latent * loadings).sum(axis=1)
    sd = np.sqrt(np.maximum(noise * (smoothed.leverage * loadings).sum(axis=1), 0.0))

    curves, collapsed = [], part_of_collapse(model, readings)
    for d in measured:
        scaling, rows = model.scalings[d], np.flatnonzero(signal == d)
        rows = rows[np.unique(time[rows], return_index=True)[1]]
        own = readings.select(own_rows := model.index_of_code[readings.signal] == d)
        when = elapsed(own.time, tracker.origin)
        distance = np.abs(scaling.to_latent(own.value) - np.interp(when, time[rows], mean[rows]))
        allowed = np.hypot(fit.dynamics.noise[d], np.interp(when, time[rows], sd[rows]))
        lower, median, upper = (
            scaling.from_latent(mean[rows] + side * _BAND * sd[rows]) for side in (-1, 0, 1)
        )
        outlier = (distance > _OUTLIER_DISTANCE * allowed) & ~collapsed[own_rows]
        on_axis = tracker.origin + time[rows]
        curves.append(
            SignalCurve(scaling.signal, on_axis, lower, median, upper, own.time, own.value, outlier)
        )
    return curves
