"""The three events that the chart defines, against the contract's words applied hour by hour."""

import numpy as np
import pytest

from model.cohorts.physionet2019 import find_records, read_case
from model.events.definitions import DEFINITIONS
from model.readings.signals import CODES
from model.readings.stay import Readings


def present(event, rows, at):
    return DEFINITIONS[event].present(Readings.from_rows(rows), np.array([at], float)).item()


def hourly(signal, *values):
    return [(signal, float(hour), value) for hour, value in enumerate(values)]


def by_the_words(readings, hour):
    def within(signal, hours, until=hour):
        own = (readings.signal == CODES[signal]) & (readings.time <= until)
        own &= readings.time >= until - hours
        return readings.value[own][np.argsort(readings.time[own])].tolist()

    def last(signal, hours, until=hour):
        return [np.nan, *within(signal, hours, until)][-1]

    def mean(at):
        top, bottom = last("systolic_bp", 0, at), last("diastolic_bp", 0, at)
        return last("mean_bp", 0, at) if within("mean_bp", 0, at) else (top + 2 * bottom) / 3

    both, creatinine = (hour, hour - 1), last("creatinine", 0) + 1e-6
    return {
        "circulatory_failure": all(mean(at) < 65 for at in both) and last("lactate", 6) > 2,
        "respiratory_failure": all(
            last("spo2", 0, at) <= 97 and 100 * last("spo2", 0, at) / last("fio2", 4, at) <= 148
            for at in both
        ),
        "kidney_injury": creatinine >= min(within("creatinine", 48), default=np.inf) + 0.3
        or creatinine >= 1.5 * min(within("creatinine", 168), default=np.inf),
    }


def test_the_onsets_of_real_stays_are_the_contracts(physionet2019_dir):
    onsets = dict.fromkeys(DEFINITIONS, 0)
    for case in map(read_case, find_records(physionet2019_dir)[::130]):
        times = case.hourly_times()
        met = [by_the_words(case.stay.readings, hour) for hour in times]
        for name, definition in DEFINITIONS.items():
            expected = min((t for t, m in zip(times, met, strict=True) if m[name]), default=np.inf)
            assert definition.outcome(case.stay.readings, times).latest == expected, (case.id, name)
            onsets[name] += np.isfinite(expected)
    assert min(onsets.values()) >= 3


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([*hourly("mean_bp", 64, 64), ("lactate", -5.0, 2.1)], True),
        ([*hourly("mean_bp", 65, 60), ("lactate", 0.0, 5)], False),
        ([*hourly("mean_bp", 60, 60), ("lactate", 0.0, 2.0)], False),
        ([*hourly("mean_bp", 60, 60), ("lactate", -5.5, 5)], False),
        ([*hourly("mean_bp", 60, 60), *hourly("lactate", 5, 1.5)], False),
        ([*hourly("mean_bp", 80, 80), ("vasopressor", 0.0, 1), ("lactate", 0.0, 3)], True),
        ([*hourly("vasopressor", 1, 0), ("lactate", 0.0, 3)], False),
        (
            [*hourly("systolic_bp", 85, 85), *hourly("diastolic_bp", 45, 45), ("lactate", 0, 3)],
            True,
        ),
    ],
)
def test_circulatory_failure_at_its_edges(rows, expected):
    assert present("circulatory_failure", rows, 1) is expected


def test_one_odd_reading_of_a_monitor_neither_makes_nor_ends_an_event():
    def stream(usual, odd):
        rows = [("mean_bp", m / 60, odd if m in (60, 120) else usual) for m in range(121)]
        return [*rows, ("lactate", 0.0, 3.0)]

    assert not present("circulatory_failure", stream(80, 30), 2)
    assert present("circulatory_failure", stream(55, 120), 2)


@pytest.mark.parametrize(
    ("earlier", "hours", "later", "expected"),
    [(0.9, 48, 1.2, True), (0.9, 49, 1.2, False), (0.4, 168, 0.6, True), (1, 169, 3, False)],
)
def test_kidney_injury_at_its_edges(earlier, hours, later, expected):
    rows = [("creatinine", 0.0, earlier), ("creatinine", hours, later)]

    assert present("kidney_injury", rows, hours) is expected
