"""LightGBM for each of the four events: on values alone, and on values and orders."""

from collections.abc import Iterator, Sequence

import lightgbm
import numpy as np
from numpy.typing import NDArray

from benchmarks.peers_features import Chart, Feature
from benchmarks.peers_protocol import Split
from model.evaluation.rows import Rows
from model.evaluation.utility import challenge_label
from model.events.definitions import DEFINITIONS
from model.numerics.arrays import Floats
from model.readings.normal import NORMAL
from model.readings.signals import CATALOGUE

# Untuned, but for a smoothing that suits a few thousand onsets.
_SETTINGS = {
    "objective": "binary",
    "num_leaves": 15,
    "learning_rate": 0.1,
    "min_data_in_leaf": 100,
    "lambda_l2": 100,
    "feature_fraction": 0.25,
    "max_bin": 63,
    "force_col_wise": True,
    "deterministic": True,
    "num_threads": 1,
    "verbose": -1,
}
_ROUNDS = 200
_KEPT_WITH_ONSET, _KEPT_WITHOUT = 0.5, 0.07
_FIO2_HOURS = 8


def event_features(chart: Chart) -> tuple[NDArray[np.float32], int]:
    """Columns of values and then of orders, and how many are of values."""
    values = [own.astype(np.float32) for _, own in _values(chart)]
    orders = [own.astype(np.float32) for _, own in _orders(chart)]
    return np.stack([*values, *orders], axis=1), len(values)


def tree_scores(rows: Rows, features: NDArray[np.float32], splits: Sequence[Split]) -> Floats:
    """For the event of `rows`, each tested row's score from trees that did not see its stay."""
    if rows.defined:
        label = rows.latest - rows.time <= DEFINITIONS[rows.cohort.event].horizon_hours
    else:
        label = challenge_label(rows.since_onset) > 0
    # What the record's length gives away is offered apart, as it is to Wardwatch's training.
    late = np.maximum(rows.time - (rows.cohort.trusted_hours or np.inf), 0).astype(np.float32)
    chance = np.where(label, _KEPT_WITH_ONSET, _KEPT_WITHOUT)
    drawn = rows.judged & (np.random.default_rng(0).random(len(rows)) < chance)
    scores = np.full(len(rows), np.nan)
    for split in splits:
        used, test = drawn & split.training, features[split.test]
        data = lightgbm.Dataset(np.column_stack([features[used], late[used]]), label[used])
        booster = lightgbm.train(_SETTINGS, data, _ROUNDS)
        scores[split.test] = booster.predict(np.pad(test, [(0, 0), (0, 1)]), num_threads=1)
    return scores


def _values(chart: Chart) -> Iterator[Feature]:
    cohort = chart.rows.cohort
    yield "hours", np.minimum(chart.rows.time, 24)
    for name in cohort.covariates:
        per_case = np.array([case.stay.covariates.get(name, np.nan) for case in cohort.cases])
        yield name, per_case[chart.rows.case]
    for signal in cohort.signals:
        latest, (low, high) = chart.latest(signal), NORMAL[signal]
        if not CATALOGUE[signal].vital:
            yield signal, np.nan_to_num(latest - np.clip(latest, low, high))
            continue
        mean = chart.window_mean(latest, 12)
        yield signal, latest
        yield from zip(("low", "high"), chart.window_extremes(latest, 8), strict=True)
        for hours in (1, 6):
            yield "change", latest - chart.at(latest, chart.index - hours)
        yield "mean", mean
        yield "variance", chart.window_mean(latest**2, 12) - mean**2
    fio2 = np.where(_hours_since(chart, "fio2") <= _FIO2_HOURS, chart.latest("fio2"), 21)
    creatinine = chart.latest("creatinine")
    yield "recent_fio2", fio2
    yield "spo2_over_fio2", chart.latest("spo2") / fio2
    yield "shock_index", chart.latest("heart_rate") / chart.latest("systolic_bp")
    yield "creatinine_rise", np.nan_to_num(creatinine - chart.window_extremes(creatinine, 48)[0])


def _orders(chart: Chart) -> Iterator[Feature]:
    for signal in chart.rows.cohort.signals:
        yield "hours_since", _hours_since(chart, signal)
        yield "count", chart.window_sum(~np.isnan(chart.measured(signal)) * 1.0, 24)


def _hours_since(chart: Chart, signal: str) -> Floats:
    return chart.rows.time - chart.at(chart.rows.time, chart.last_row(chart.measured(signal)))
