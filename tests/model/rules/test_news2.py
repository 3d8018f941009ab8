import numpy as np
import pytest

from model.readings.stay import Readings, Stay
from model.rules.news2 import PARTS, news2_at, news2_series

WELL = {
    "respiratory_rate": 16,
    "spo2": 98,
    "oxygen_flow": 0,
    "systolic_bp": 120,
    "heart_rate": 70,
    "consciousness": 0,
    "temperature": 37,
}
# Both edges of every band of the College's chart, as value: points.
CHART = {
    "respiratory_rate": {0: 3, 8: 3, 9: 1, 11: 1, 12: 0, 20: 0, 21: 2, 24: 2, 25: 3},
    "spo2": {91: 3, 92: 2, 93: 2, 94: 1, 95: 1, 96: 0, 100: 0},
    "systolic_bp": {90: 3, 91: 2, 100: 2, 101: 1, 110: 1, 111: 0, 219: 0, 220: 3},
    "heart_rate": {0: 3, 40: 3, 41: 1, 50: 1, 51: 0, 90: 0, 91: 1, 110: 1, 111: 2, 130: 2, 131: 3},
    "consciousness": {0: 0, 1: 3, 2: 3, 3: 3, 4: 3},
    "temperature": {35: 3, 35.1: 1, 36: 1, 36.1: 0, 38: 0, 38.1: 1, 39: 1, 39.1: 2},
}


def a_set(time=0.0, **changes):
    return [(name, time, value) for name, value in (WELL | changes).items() if value is not None]


def scored(rows, at=0.0, scale=1, **facts):
    return news2_at(Stay(Readings.from_rows(rows), **facts), at, scale)


@pytest.mark.parametrize("part", CHART)
def test_every_band_is_as_published(part):
    for value, points in CHART[part].items():
        found = scored(a_set(**{part: value}))
        assert found.parts == dict.fromkeys(PARTS, 0) | {part: points}, value
        assert (found.score, found.missing, found.old) == (points, (), ())


def test_scale_2_scores_a_high_saturation_only_on_oxygen():
    either = {83: 3, 84: 2, 85: 2, 86: 1, 87: 1, 88: 0, 92: 0}
    for flow, high in ((0, {93: 0, 97: 0, 100: 0}), (2, {93: 1, 94: 1, 95: 2, 96: 2, 97: 3})):
        for spo2, points in (either | high).items():
            found = scored(a_set(spo2=spo2, oxygen_flow=flow), scale=2)
            assert (found.parts["spo2"], found.score) == (points, points + flow)


@pytest.mark.parametrize(
    ("part", "value", "points"),
    [("heart_rate", 90.5, 1), ("heart_rate", 90.4, 0), ("temperature", 38.05, 1)],
)
def test_values_are_rounded_as_on_a_chart(part, value, points):
    assert scored(a_set(**{part: value})).score == points


@pytest.mark.parametrize(
    ("rows", "points"),
    [
        ([], None),
        ([("fio2", 0, 21)], 0),
        ([("fio2", 0, 24)], 2),
        ([("fio2", 0, 21), ("oxygen_flow", 0, 0.5)], 2),
        ([("fio2", -1, 40), ("oxygen_flow", 0, 0)], 0),
        ([("oxygen_flow", -25, 4)], None),
    ],
)
def test_oxygen_follows_the_newest_word_on_it_and_is_never_assumed(rows, points):
    found = scored(a_set(oxygen_flow=None) + rows)
    assert found.parts.get("oxygen") == points
    assert found.missing == (("oxygen",) if points is None else ())


def test_a_coma_score_stands_in_only_for_want_of_acvpu():
    beside, later = (scored([*a_set(), ("gcs", time, 14)], at=1) for time in (0, 1))
    assert (beside.score, beside.from_gcs, later.score, later.from_gcs) == (0, False, 3, True)


def test_a_part_from_an_earlier_set_counts_as_old_and_then_goes_missing():
    rows = a_set(temperature=39.5) + a_set(5, temperature=None) + a_set(25, temperature=None)
    assert (scored(rows, 5).score, scored(rows, 5).old) == (2, ("temperature",))
    assert (scored(rows, 25).score, scored(rows, 25).missing) == (0, ("temperature",))


def test_there_is_no_score_for_a_child_or_without_recent_vital_signs():
    assert scored(a_set(), covariates={"age": 15.9}) is None
    assert scored(a_set(), covariates={"age": 16}).score == 0
    assert scored([]) is None
    assert scored(a_set(), at=7) is None
    assert scored(a_set(), at=7, hours_between_vitals=12).score == 0


@pytest.mark.parametrize(
    ("changes", "band", "hours"),
    [
        ({}, "low", 12),
        ({"heart_rate": 115, "spo2": 93}, "low", 4),
        ({"consciousness": 1}, "low_medium", 1),
        ({"consciousness": 1, "spo2": 93}, "medium", 1),
        ({"consciousness": 1, "spo2": 93, "oxygen_flow": 2}, "high", 0.5),
    ],
)
def test_the_response_follows_the_total_and_any_single_3(changes, band, hours):
    found = scored(a_set(**changes))
    assert (found.band, found.hours_to_next_set) == (band, hours)


def test_a_series_uses_only_what_was_available_by_each_time():
    rng = np.random.default_rng(0)
    rows = [
        (name, rng.uniform(0, 60), rng.choice(list(CHART[name])))
        for name in rng.choice(list(CHART), 120)
    ]
    plain = Readings.from_rows(rows)
    late = Readings(plain.signal, plain.time, plain.value, plain.time + rng.exponential(3, 120))
    times = np.arange(70.0)
    series = news2_series(Stay(late), times)
    assert len(set(series.score[~np.isnan(series.score)])) > 5
    for index, time in enumerate(times):
        known = late.known_at(time)
        assert series.at(index) == news2_at(
            Stay(Readings(known.signal, known.time, known.value)), time
        )


def test_a_fall_in_the_coma_score_counts_however_soon_after_an_alert_acvpu():
    assert scored([*a_set(), ("gcs", 0.1, 6)], at=0.1).score == 3


def test_of_two_readings_with_one_time_a_slow_pulse_is_not_hidden_by_a_quick_one():
    assert scored([*a_set(heart_rate=30), ("heart_rate", 0.0, 115)]).score == 3
