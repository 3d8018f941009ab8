"""How well the model forecasts each next measurement."""

import numpy as np

from model.longitudinal.parameters import Longitudinal
from model.longitudinal.tracking import Tracker
from model.numerics.arrays import Floats, Ints
from model.readings.stay import Readings, Stay


def forecast_ranks(model: Longitudinal, readings: Readings) -> tuple[Ints, Floats]:
    """Each point's signal, and its quantile in the forecast made from the points before it."""
    tracker = Tracker.start(model, readings, rank_points=True)
    time = tracker.points.time
    if len(time):
        # Stopping just short of each refit ranks every point before a refit has seen it.
        before_refit = np.searchsorted(time, tracker.refit_times) - 1
        stops = np.unique(time[np.append(before_refit, -1)])
        for _ in tracker.posteriors(tracker.origin + stops):
            pass
    ranked = ~np.isnan(tracker.ranks)
    return tracker.points.signal[ranked], tracker.ranks[ranked]


def next_reading_coverage(model: Longitudinal, stay: Stay) -> dict[str, tuple[int, int]]:
    """Per signal, how many points fell within their 90% forecast interval, and of how many."""
    signal, rank = forecast_ranks(model, stay.readings)
    total, covered = np.bincount(signal), np.bincount(signal, np.abs(rank - 0.5) <= 0.45)
    return {model.signals[d]: (int(covered[d]), int(total[d])) for d in np.flatnonzero(total)}
