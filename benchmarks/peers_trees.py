"""LightGBM, with its settings, rounds and threshold all chosen within the training stays."""

from dataclasses import dataclass
from typing import Any

import lightgbm
import numpy as np
from numpy.typing import NDArray

from model.evaluation.folds import fold_of
from model.evaluation.rows import Rows
from model.evaluation.utility import alarm_gain, best_threshold
from model.numerics.arrays import Bools, Floats

INNER_FOLDS = 4
# Hours far from any onset are many and alike, so one in this many stands for the rest.
THINNING = 10
SEARCH_RATE, FINAL_RATE = 0.08, 0.03
# The search starts from each setting's first value, and keeps every change that helps.
CHOICES: dict[str, tuple[float, ...]] = {
    "num_leaves": (31, 12, 80),
    "min_data_in_leaf": (200, 800),
    "lambda_l2": (100, 1000, 5000),
    "feature_fraction": (0.2, 0.08),
    "extra_trees": (False, True),
    "bagging_fraction": (1.0, 0.6),
}
_FIXED = {
    "objective": "binary",
    "max_bin": 63,
    "bagging_freq": 1,
    "feature_pre_filter": False,
    "force_col_wise": True,
    "deterministic": True,
    "num_threads": 1,
    "seed": 0,
    "verbose": -1,
}


@dataclass(frozen=True)
class Trees:
    """The models of the inner folds, which vote, and the threshold from their held-out rows."""

    boosters: list[lightgbm.Booster]
    settings: dict[str, Any]
    threshold: float

    def score(self, features: NDArray[np.float32]) -> Floats:
        return np.mean([_predict(booster, features) for booster in self.boosters], axis=0)

    def importance(self) -> Floats:
        """Each feature's share of the splits' gain."""
        gain = np.sum([booster.feature_importance("gain") for booster in self.boosters], axis=0)
        return gain / gain.sum()


def fit_trees(rows: Rows, features: NDArray[np.float32], training: Bools) -> Trees:
    """Learn whether an alarm gains utility, with each row weighted by the utility at stake."""
    gain = alarm_gain(rows.since_onset)
    drawn = np.random.default_rng(0).random(len(rows)) < 1 / THINNING
    used = training & ((gain > 0) | ((gain < 0) & drawn))
    features, gain = features[used], gain[used]
    stands_for = np.where(gain > 0, 1, THINNING)
    fold_of_case = [fold_of(f"inner {case.id}", INNER_FOLDS) for case in rows.cohort.cases]
    inner = np.array(fold_of_case)[rows.case[used]]
    data = lightgbm.Dataset(features, gain > 0, weight=np.abs(gain) * stands_for, params=_FIXED)

    settings = _search(data, inner == 0)
    boosters, held_out_score = [], np.empty(len(gain))
    for fold in range(INNER_FOLDS):
        held_out = inner == fold
        boosters.append(_boost(data, held_out, settings, FINAL_RATE))
        held_out_score[held_out] = _predict(boosters[-1], features[held_out])
    threshold = best_threshold(
        rows.since_onset[used].repeat(stands_for), held_out_score.repeat(stands_for)
    )
    return Trees(boosters, settings, threshold)


def _search(data: lightgbm.Dataset, held_out: Bools) -> dict[str, Any]:
    def loss(settings: dict[str, Any]) -> float:
        booster = _boost(data, held_out, settings, SEARCH_RATE)
        return float(booster.best_score["valid_0"]["binary_logloss"])

    best = {name: values[0] for name, values in CHOICES.items()}
    least = loss(best)
    for name, values in CHOICES.items():
        for value in values[1:]:
            if (tried := loss(best | {name: value})) < least:
                best, least = best | {name: value}, tried
    return best


def _boost(
    data: lightgbm.Dataset, held_out: Bools, settings: dict[str, Any], rate: float
) -> lightgbm.Booster:
    return lightgbm.train(
        _FIXED | settings | {"learning_rate": rate},
        data.subset(np.flatnonzero(~held_out).tolist()),
        num_boost_round=round(50 / rate),
        valid_sets=[data.subset(np.flatnonzero(held_out).tolist())],
        callbacks=[lightgbm.early_stopping(round(2 / rate), verbose=False)],
    )


def _predict(booster: lightgbm.Booster, features: NDArray[np.float32]) -> Floats:
    return np.asarray(booster.predict(features, num_threads=1))
