"""Wardwatch against its peers on the 2019 data, by cross-validation and from hospital A to B.

    python -m benchmarks.accuracy COHORT --out FOLDER

The signals' model and the history rates are learned once, on reserved stays that are never scored.
Each fold then learns its own terms, calibration and threshold. The peers' predictions are cached
in FOLDER, and the figures go to benchmarks/results/.
"""

import json
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from benchmarks.peers import peer_predictions
from benchmarks.peers_protocol import (
    EXPERIMENTS,
    RESULTS,
    Prediction,
    compare,
    markdown_table,
    splits,
)
from model.bundles.bundle import Bundle
from model.bundles.parts import EventModel
from model.cohorts.storage import load_cohort
from model.evaluation.folds import is_reserved
from model.evaluation.metrics import measure
from model.evaluation.rows import Rows, Scored
from model.evaluation.tuning import policy_for_budget
from model.longitudinal.tracking import Tracker
from model.numerics.arrays import Bools, Floats
from model.policy import ALERT
from model.prediction.assessment import RiskSeries
from model.prediction.batch import for_each_stay
from model.prediction.scope import Record, silence_hours
from model.training.fast import landmarks_of, learn_hazards, learn_signals
from model.training.plan import FIRST_POLICY
from model.training.settings import TrainingSettings

SETTINGS = TrainingSettings(for_challenge=True)


@dataclass
class HeldOut:
    """`scores` has the rows: mean and sd of `sepsis`, the same of `sepsis-challenge`, silence."""

    scores: Floats
    coverage: Floats  # [2, D]: points within their 90% interval, and all points
    bundles: list[tuple[Bundle, Bundle]]
    tests: list[Bools]


def hold_out(rows: Rows, experiment: str) -> HeldOut:
    cohort, folds = rows.cohort, splits(rows, experiment)
    trained_on = np.unique(rows.case[np.any([fold.training for fold in folds], axis=0)])
    pool = cohort.with_cases(cohort.cases[index] for index in trained_on)
    never_scored = [c for c in pool.cases if len(folds) == 1 or is_reserved(c.id)]
    model = learn_signals(pool.with_cases(never_scored), SETTINGS)
    table = landmarks_of(pool, model, SETTINGS)
    held = HeldOut(np.zeros((5, len(rows))), np.zeros((2, len(model.signals))), [], [])
    for fold in folds:
        training = np.flatnonzero(np.isin(trained_on[table.case], rows.case[fold.training]))
        hazards = learn_hazards(table, model, training, SETTINGS)
        bedside = Bundle(
            "fold", "fast", model, (EventModel(cohort.event, hazards.bedside, FIRST_POLICY),)
        )
        assert hazards.challenge_policy is not None
        challenge = bedside.with_event(hazard=hazards.challenge, policy=hazards.challenge_policy)
        held.bundles.append((bedside, challenge))
        held.tests.append(fold.test)
        _score(rows, held)
    return held


def _score(rows: Rows, held: HeldOut) -> None:
    """Score the latest fold. Its two bundles share one pass of the filter."""
    pair, test = held.bundles[-1], held.tests[-1]
    signals = len(pair[0].signals)

    def one(index: int) -> tuple[Floats, Floats]:
        case = rows.cohort.cases[index]
        tracker = Tracker.start(pair[0].longitudinal, case.stay.readings, rank_points=True)
        parts = []
        for posterior in tracker.posteriors(case.hourly_times()):
            first, second = (bundle.propagators(posterior, case.stay) for bundle in pair)
            parts.append(
                [
                    first.mean[0],
                    first.sd[0],
                    second.mean[0],
                    second.sd[0],
                    silence_hours(pair[0], Record.of(posterior)),
                ]
            )
        tallies = (np.abs(tracker.ranks - 0.5) <= 0.45, np.isfinite(tracker.ranks))
        return np.hstack(parts), np.array(
            [np.bincount(tracker.points.signal, t, signals) for t in tallies]
        )

    results = for_each_stay(one, np.unique(rows.case[test]).tolist(), "Scoring")
    held.scores[:, test] = np.hstack([scores for scores, _ in results])
    held.coverage += sum(coverage for _, coverage in results)


def scored_by(rows: Rows, held: HeldOut, which: int) -> Scored:
    """All held-out rows, each under its own fold's bundle."""
    (mean, sd), tested = held.scores[2 * which : 2 * which + 2], np.any(held.tests, axis=0)
    merged: dict[str, Any] = {}
    for pair, test in zip(held.bundles, held.tests, strict=True):
        policy, slope = pair[which].policy, pair[which].hazard.slope
        silent = held.scores[4] > policy.max_silence_hours
        scored = Scored.from_log_hazard(rows, mean, sd, silent, policy, slope)
        if which == 0:
            # A budget needs no labels. It is set on the other folds, or else on the new hospital.
            others = scored.where(tested & ~test if len(held.tests) > 1 else tested)
            budget = policy_for_budget(others, SETTINGS.alerts_per_day, SETTINGS.abstain_share)
            scored = scored.with_policy(budget)
        for column in fields(RiskSeries):
            values = getattr(scored.risk, column.name)
            merged.setdefault(column.name, values.copy())[test] = values[test]
    return replace(scored, risk=RiskSeries(**merged))


def run(rows: Rows, experiment: str, cache: Path) -> dict[str, Any]:
    held = hold_out(rows, experiment)
    ours = {"sepsis": scored_by(rows, held, 0), "sepsis-challenge": scored_by(rows, held, 1)}
    predictions = dict(peer_predictions(rows, experiment, cache))
    for name, scored in ours.items():
        predictions[name] = Prediction(scored.risk.mean, scored.risk.decision == ALERT)
    figures, leads = compare(rows, experiment, predictions)
    print(f"{experiment}\n{markdown_table(figures)}\nLead over LightGBM\n{markdown_table(leads)}")
    bedside = measure(ours["sepsis"].where(np.any(held.tests, axis=0)))
    coverage = zip(held.bundles[0][0].signals, *held.coverage, strict=True)
    return {
        "figures": figures,
        "lead_over_lightgbm": leads,
        "sepsis": bedside,
        "coverage": {name: round(hit / total, 4) for name, hit, total in coverage if total},
    }


def main(
    cohort: Path,
    out: Annotated[Path, typer.Option(help="Where the peers' predictions are cached.")],
    only: Annotated[str | None, typer.Option(help=" or ".join(EXPERIMENTS))] = None,
) -> None:
    rows = Rows.of(load_cohort(cohort))
    RESULTS.mkdir(exist_ok=True)
    for experiment in [only] if only else EXPERIMENTS:
        text = json.dumps(run(rows, experiment, out), default=asdict, indent=1)
        (RESULTS / f"{experiment}.json").write_text(text + "\n")


if __name__ == "__main__":
    typer.run(main)
