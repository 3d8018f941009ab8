"""The views of a signal's departures, against their plain definitions."""

import numpy as np
import pytest

from model.hazard.departures import KINDS, Departures
from model.hazard.propagation import Propagators
from model.hazard.terms import Blend, Curve, Hazard, ParameterError
from model.longitudinal.points import to_points
from model.longitudinal.tracking import posteriors
from model.readings.stay import Readings, Stay
from tests.support.small_model import small_model

NORMAL = {"heart_rate": (60, 90), "systolic_bp": (110, 140), "lactate": (0.1, 1.6)}
MODEL = small_model(normal=NORMAL, resolution_hours=1.0)
LOW, HIGH = MODEL.latent_normal


def views(rows, times, signal=0):
    points = to_points(MODEL, Readings.from_rows(rows), 0.0)
    found = Departures(MODEL).at(points, np.array(times, float)).reshape(len(times), len(KINDS), 3)
    return dict(zip(KINDS, found[:, :, signal].T, strict=True))


def test_each_view_is_what_its_definition_says():
    rng = np.random.default_rng(0)
    time, pulse = np.cumsum(rng.integers(1, 5, 20)) * 1.0, np.append(rng.uniform(40, 150, 19), 120)
    at = time[-1] + 3

    found = views([("heart_rate", t, v) for t, v in zip(time, pulse, strict=True)], [at])

    size = np.maximum(pulse - 90, 0) / 15
    expected = {"latest": size[-1], "fresh": size[-1] * np.exp(-2 / 6)}
    for view, hours in (("worst", 6), ("daily_worst", 24)):
        expected[view] = max(size[-1], *(size * np.exp((time - at) / hours)))
    for view, hours in (("recent", 3), ("usual", 12)):
        weights = np.diff(np.exp(np.append(time[0] - 1, time) / hours))
        expected[view] = np.average(size, weights=weights)
    for view, value in expected.items():
        assert found[f"{view}_high"] - HIGH[0] == pytest.approx(value), view


def test_the_low_side_mirrors_the_high_side():
    above, below = (
        views([("heart_rate", t, edge + sign * by) for t, by in enumerate([20, 5, -10, 12])], [5])
        for edge, sign in ((90, 1), (60, -1))
    )

    for view in ("latest", "fresh", "worst", "daily_worst", "recent", "usual"):
        assert above[f"{view}_high"] - HIGH[0] == pytest.approx(LOW[0] - below[f"{view}_low"])


def test_a_point_that_a_later_one_replaces_counts_only_until_then():
    rows = [("heart_rate", 0.0, 70), ("heart_rate", 0.6, 150), ("heart_rate", 1.0, 70)]

    worst = views(rows, [0.7, 1.0])["worst_high"]

    assert worst[0] > HIGH[0] > worst[1]


def test_an_old_result_fades_to_normal():
    size = views([("lactate", 0.0, 6.0)], [0, 24, 72, 1000], signal=2)["latest_high"] - HIGH[2]

    assert size / size[0] == pytest.approx([1, 1, np.exp(-1), 0], abs=1e-6)


def test_a_rise_is_from_the_lowest_in_two_days():
    rows = [("lactate", 0.0, 0.5), ("lactate", 30.0, 1.0), ("lactate", 40.0, 1.4)]

    rise = views(rows, [0, 41, 50], signal=2)["rise_high"]

    assert rise == pytest.approx([0, np.log(1.5 / 0.6) / 0.5, np.log(1.5 / 1.1) / 0.5])


def test_blends_and_the_parameters_error_follow_their_formulae():
    pulse = Curve("latest_high:heart_rate", HIGH[0] + np.array([0, 4.0]), np.array([0, 2.0]))
    pressure = Curve("worst_low:systolic_bp", LOW[1] - np.array([2.0, 0]), np.array([3.0, 0]))
    blend = Blend({pulse.input: 0.5, pressure.input: 2.0}, offset=-1.0, height=1.5)
    plain = Hazard(-6.0, 0.0, (pulse, pressure), blends=(blend,))
    unsure = Hazard(**vars(plain) | {"error": ParameterError(0.3, {"systolic_bp": 0.2})})
    stay = Stay(Readings.from_rows([("heart_rate", 0.0, 120), ("systolic_bp", 0.0, 100)]))
    posterior = next(posteriors(MODEL, stay.readings, np.zeros(1)))

    before, after, scaled = (
        Propagators([hazard], MODEL)(posterior, stay)
        for hazard in (plain, unsure, unsure.recalibrated(0.4, 0.7))
    )

    blended = 1.5 / (1 + np.exp(1 - 0.5 * 1.0 - 2 * 0.75)) - 1.5 / (1 + np.e)
    assert before.mean == pytest.approx(-6 + 1.0 + 0.75 + blended)
    assert before.moments[0].share[0] == pytest.approx([1 + blended / 4, 0.75 + 3 * blended / 4])
    assert after.sd**2 - before.sd**2 == pytest.approx(
        0.3**2 + (0.2 * (0.75 + 3 * blended / 4)) ** 2
    )
    assert scaled.mean == pytest.approx(0.4 + 0.7 * after.mean)
    assert scaled.sd == pytest.approx(0.7 * after.sd)
