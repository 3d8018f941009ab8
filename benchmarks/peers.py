"""The clock, NEWS2, qSOFA and LightGBM on the 2019 data, by cross-validation and from A to B.

    python -m benchmarks.peers COHORT --out out/benchmark

LightGBM's predictions are kept in the output folder, and used again for the same cohort and
settings. Delete the folder after changing the features.
"""

import argparse
import hashlib
import json
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks import peers_trees
from benchmarks.peers_features import Chart, news2, qsofa, tree_features
from benchmarks.peers_protocol import EXPERIMENTS, Prediction, compare, markdown_table, splits
from model.cohorts.storage import load_cohort
from model.evaluation.rows import Rows
from model.evaluation.utility import best_threshold, challenge_label
from model.files import staged_file
from model.numerics.arrays import Bools, Floats

_CLOCK_EDGES = (2, 4, 6, 9, 12, 18, 24, 30, 36, 40, 44, 48, 52, 56, 60, 72, 120)


def peer_predictions(rows: Rows, experiment: str, out: Path) -> dict[str, Prediction]:
    """Every peer's predictions for each row, made without sight of that row's stay."""
    chart = Chart(rows)
    news2_score, qsofa_score = news2(chart), qsofa(chart)
    return {
        "clock": _thresholded(rows, experiment, lambda training: _clock(rows, training)),
        "news2": _thresholded(rows, experiment, lambda _: news2_score),
        "qsofa": _thresholded(rows, experiment, lambda _: qsofa_score),
        "lightgbm": _cached_trees(chart, experiment, out),
    }


def _clock(rows: Rows, training: Bools) -> Floats:
    """The share of training rows that are positive at about that hour of the stay."""
    period, periods = np.searchsorted(_CLOCK_EDGES, rows.time), len(_CLOCK_EDGES) + 1
    positive = np.bincount(period[training], challenge_label(rows.since_onset[training]), periods)
    return (positive / np.bincount(period[training], minlength=periods).clip(1))[period]


def _thresholded(rows: Rows, experiment: str, learn: Callable[[Bools], Floats]) -> Prediction:
    result = _blank(rows)
    for split in splits(rows, experiment):
        score = learn(split.training)
        threshold = best_threshold(rows.since_onset[split.training], score[split.training])
        result.score[split.test] = score[split.test]
        result.alarm[split.test] = score[split.test] >= threshold
    return result


def _cached_trees(chart: Chart, experiment: str, out: Path) -> Prediction:
    rows = chart.rows
    path = out / f"lightgbm-{experiment}-{_fingerprint(rows, experiment)}.npz"
    if path.exists():
        with np.load(path) as stored:
            return Prediction(stored["score"], stored["alarm"])

    names, features = tree_features(chart)
    result, notes = _blank(rows), []
    for split in tqdm(splits(rows, experiment), desc=f"LightGBM, {experiment}", unit="fold"):
        started = time.process_time()
        trees = peers_trees.fit_trees(rows, features, split.training)
        result.score[split.test] = trees.score(features[split.test])
        result.alarm[split.test] = result.score[split.test] >= trees.threshold
        importance = zip(names, trees.importance().round(4), strict=True)
        notes.append(
            {
                "settings": trees.settings,
                "rounds": [booster.best_iteration for booster in trees.boosters],
                "threshold": trees.threshold,
                "cpu_seconds": round(time.process_time() - started),
                "importance": dict(sorted(importance, key=lambda item: -item[1])),
            }
        )
    with staged_file(path) as staging, staging.open("wb") as file:
        np.savez_compressed(file, score=result.score, alarm=result.alarm)
    path.with_suffix(".json").write_text(json.dumps(notes, indent=2))
    return result


def _blank(rows: Rows) -> Prediction:
    return Prediction(np.full(len(rows), np.nan), np.zeros(len(rows), dtype=bool))


def _fingerprint(rows: Rows, experiment: str) -> str:
    settings = (
        *(peers_trees.CHOICES, peers_trees.INNER_FOLDS, peers_trees.THINNING),
        *(peers_trees.SEARCH_RATE, peers_trees.FINAL_RATE),
    )
    digest = hashlib.sha256(repr(settings).encode() + rows.since_onset.tobytes())
    for split in splits(rows, experiment):
        digest.update(split.training.tobytes() + split.test.tobytes())
    for case in rows.cohort.cases:
        digest.update(case.stay.readings.value.tobytes())
    return digest.hexdigest()[:12]


def main() -> None:
    parser = argparse.ArgumentParser(description="Benchmark the peers on a 2019 cohort.")
    parser.add_argument("cohort", type=Path, help="made by `wardwatch cohort physionet2019`")
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"))
    arguments = parser.parse_args()

    rows, results = Rows.of(load_cohort(arguments.cohort)), {}
    for experiment in EXPERIMENTS:
        figures, _ = compare(rows, experiment, peer_predictions(rows, experiment, arguments.out))
        print(f"\n{experiment}\n\n{markdown_table(figures)}", flush=True)
        results[experiment] = figures
    (arguments.out / "peers.json").write_text(json.dumps(results, indent=2, default=asdict))


if __name__ == "__main__":
    main()
