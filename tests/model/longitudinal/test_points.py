import pytest

from model.longitudinal.tracking import Tracker
from model.readings.stay import Readings
from tests.support.small_model import small_model

MODEL = small_model(resolution_hours=1.0)


def standing(minutes_and_values):
    rows = [("heart_rate", minute / 60, value) for minute, value in minutes_and_values]
    points = Tracker.start(MODEL, Readings.from_rows(rows)).points
    points = points.first(len(points.time))
    return (points.time * 60).round().tolist(), MODEL.scalings[0].from_latent(points.value).tolist()


def test_a_monitor_gives_one_point_an_hour():
    minutes, _ = standing((minute, 80) for minute in range(180))

    assert minutes == [29, 89, 149, 179]


def test_jittered_hourly_charting_loses_nothing():
    assert standing([(0, 80), (55, 90), (128, 100), (171, 110)])[1] == pytest.approx(
        [80, 90, 100, 110]
    )


def test_a_spike_on_the_monitor_is_outvoted():
    assert standing([(0, 80), (1, 81), (2, 82), (3, 83), (4, 250)])[1] == pytest.approx([82])


def test_two_readings_of_one_moment_count_equally():
    assert standing([(0, 70), (0, 140)])[1] == pytest.approx([105])


def test_a_recheck_overrules_what_it_checks():
    assert standing([(0, 250), (2, 84)])[1] == pytest.approx([84])
