"""What the peers see at each hour of an hourly cohort: only what is known by that hour."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from model.evaluation.rows import Rows
from model.numerics.arrays import Floats
from model.readings.signals import CATALOGUE, CODES

Feature = tuple[str, Floats]

# Measured often enough for a change since the previous result to be worth a column.
_FREQUENT_TESTS = (
    *("fio2", "ph", "paco2", "lactate", "wbc", "platelets"),
    *("creatinine", "bun", "glucose", "hemoglobin", "bilirubin", "ptt"),
)


class Chart:
    """The cohort's readings laid out on its rows, which must be whole hours apart."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.index = np.arange(len(rows))
        self.first = np.searchsorted(rows.case, rows.case)
        self._measured = np.full((len(CODES), len(rows)), np.nan, dtype=np.float32)
        starts = np.searchsorted(rows.case, np.arange(len(rows.cohort.cases)))
        for case, start in zip(rows.cohort.cases, starts, strict=True):
            readings = case.stay.readings
            row = start + np.ceil(readings.time - case.start).astype(int)
            self._measured[readings.signal, row] = readings.value

    def measured(self, signal: str) -> Floats:
        return self._measured[CODES[signal]].astype(float)

    def at(self, values: Floats, row: NDArray[np.int64]) -> Floats:
        """`values` at earlier rows; NaN where that is before the stay's first."""
        return np.where(row >= self.first, values[np.maximum(row, 0)], np.nan)

    def last_row(self, values: Floats) -> NDArray[np.int64]:
        return np.maximum.accumulate(np.where(np.isnan(values), -1, self.index))

    def latest(self, signal: str) -> Floats:
        values = self.measured(signal)
        return self.at(values, self.last_row(values))

    def window_sum(self, values: Floats, hours: int) -> Floats:
        total = np.concatenate([[0], np.nancumsum(values)])
        return total[1:] - total[np.maximum(self.index + 1 - hours, self.first)]

    def window_mean(self, values: Floats, hours: int) -> Floats:
        count = self.window_sum(~np.isnan(values) * 1.0, hours)
        return self.window_sum(values, hours) / np.where(count > 0, count, np.nan)

    def window_extremes(self, values: Floats, hours: int) -> tuple[Floats, Floats]:
        low = high = values
        for lag in range(1, hours):
            earlier = self.at(values, self.index - lag)
            low, high = np.fmin(low, earlier), np.fmax(high, earlier)
        return low, high


def news2(chart: Chart) -> Floats:
    """NEWS2 on oxygen scale 1, without consciousness, which the data lacks.

    An FiO2 above 21% stands for supplemental oxygen. A signal not yet measured scores nothing.
    """
    bands = {
        "respiratory_rate": ([8, 11, 20, 24], [3, 1, 0, 2, 3]),
        "spo2": ([91, 93, 95], [3, 2, 1, 0]),
        "systolic_bp": ([90, 100, 110, 219], [3, 2, 1, 0, 3]),
        "heart_rate": ([40, 50, 90, 110, 130], [3, 1, 0, 1, 2, 3]),
        "temperature": ([35, 36, 38, 39], [3, 1, 0, 1, 2]),
        "fio2": ([21], [0, 2]),
    }
    total = np.zeros(len(chart.rows))
    for signal, (upper_limits, points) in bands.items():
        value = chart.latest(signal).round(1 if signal == "temperature" else 0)
        total += np.where(np.isnan(value), 0, np.take(points, np.searchsorted(upper_limits, value)))
    return total


def qsofa(chart: Chart) -> Floats:
    """qSOFA without its point for mentation, which the data lacks."""
    return 1.0 * (chart.latest("respiratory_rate") >= 22) + (chart.latest("systolic_bp") <= 100)


def tree_features(chart: Chart) -> tuple[list[str], NDArray[np.float32]]:
    """The names of the trees' features, and their values shaped (rows, features)."""
    columns = {name: values.astype(np.float32) for name, values in _features(chart)}
    return list(columns), np.stack(list(columns.values()), axis=1)


def _features(chart: Chart) -> Iterator[Feature]:
    cohort = chart.rows.cohort
    yield "icu_hours", chart.rows.time
    yield "first_hour", chart.rows.time[chart.first]
    for name in cohort.covariates:
        per_case = np.array([case.stay.covariates.get(name, np.nan) for case in cohort.cases])
        yield name, per_case[chart.rows.case]
    for signal in cohort.signals:
        yield from _signal_features(chart, signal)
    for group, vital in (("vitals", True), ("tests", False)):
        members = [signal for signal in cohort.signals if CATALOGUE[signal].vital == vital]
        count = np.sum([~np.isnan(chart.measured(signal)) for signal in members], 0, dtype=float)
        for hours in (1, 8, 24):
            yield f"{group}_count_{hours}h", chart.window_sum(count, hours)
    yield "shock_index", chart.latest("heart_rate") / chart.latest("systolic_bp")
    yield "bun_over_creatinine", chart.latest("bun") / chart.latest("creatinine")
    yield "spo2_over_fio2", chart.latest("spo2") / chart.latest("fio2")
    yield "pulse_pressure", chart.latest("systolic_bp") - chart.latest("diastolic_bp")
    score = news2(chart)
    yield "news2", score
    yield "news2_mean_8h", chart.window_mean(score, 8)
    yield "qsofa", qsofa(chart)


def _signal_features(chart: Chart, signal: str) -> Iterator[Feature]:
    values = chart.measured(signal)
    last = chart.last_row(values)
    latest, taken = chart.at(values, last), ~np.isnan(values) * 1.0
    yield signal, latest
    yield f"{signal}_hours_since", chart.rows.time - chart.at(chart.rows.time, last)
    vital = CATALOGUE[signal].vital
    if vital or signal in _FREQUENT_TESTS:
        yield f"{signal}_count_8h", chart.window_sum(taken, 8)
        yield f"{signal}_count", chart.window_sum(taken, len(taken))
        yield f"{signal}_step", latest - chart.at(latest, last - 1)
    if vital:
        low, high = chart.window_extremes(latest, 8)
        yield f"{signal}_min_8h", low
        yield f"{signal}_max_8h", high
        yield f"{signal}_range_8h", high - low
        yield f"{signal}_change_8h", latest - chart.at(latest, chart.index - 8)
        yield f"{signal}_mean_24h", chart.window_mean(values, 24)
        yield f"{signal}_above_own_mean", latest - chart.window_mean(values, len(values))
