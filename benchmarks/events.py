"""`deterioration` against NEWS2 and trees, by cross-validation and from hospital A to B.

    python -m benchmarks.events COHORT --out FOLDER [--folds 3]

The signals' model is learned once, on hospital A's reserved stays, which are never scored. Each
fold then learns its own hazards. The peers' scores are cached in FOLDER, so delete it after
changing them. The figures go to benchmarks/results/.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from benchmarks.event_trees import event_features, tree_scores
from benchmarks.intervals import coverage, sparse_charting
from benchmarks.peers_features import Chart
from benchmarks.peers_protocol import EXPERIMENTS, FOLDS, RESULTS, joined, splits
from model.bundles.bundle import Bundle
from model.bundles.parts import EventModel, Scope
from model.cohorts.cohort import Cohort
from model.cohorts.storage import load_cohort
from model.evaluation.bootstrap import Bootstrap, estimates
from model.evaluation.comparison import score_figures
from model.evaluation.discrimination import challenge_figures
from model.evaluation.folds import is_reserved
from model.evaluation.metrics import measure, measure_together
from model.evaluation.rows import Rows, Scored
from model.evaluation.scoring import score_events
from model.events.definitions import DEFINITIONS
from model.longitudinal.parameters import Longitudinal
from model.numerics.arrays import Floats, Ints
from model.rules.news2 import news2_series
from model.training.finishing import policy_within_share
from model.training.physiology.hazard import learn_hazard
from model.training.physiology.table import EventTable, gather_tables
from model.training.physiology.train import learn_model
from model.training.plan import first_policy
from model.training.settings import TrainingSettings

EVENTS = ("sepsis", *DEFINITIONS)
SETTINGS = TrainingSettings(name="deterioration", hazard="physiology", alerts_per_day=0.36)


def peer_scores(cohorts: Sequence[Cohort], out: Path) -> dict[str, Floats]:
    """By `experiment/event/peer`, a score for each hour of the cohort."""
    if not (path := out / "event_peers.npz").exists():
        cases, scores = cohorts[0].cases, {}
        news2 = np.concatenate([news2_series(c.stay, c.hourly_times()).score for c in cases])
        features, values = event_features(Chart(Rows.of(cohorts[0])))
        for rows in map(Rows.of, cohorts):
            for experiment in EXPERIMENTS:
                key, folds = f"{experiment}/{rows.cohort.event}", splits(rows, experiment)
                scores[f"{key}/news2"] = news2
                scores[f"{key}/trees"] = tree_scores(rows, features[:, :values], folds)
                scores[f"{key}/trees_with_orders"] = tree_scores(rows, features, folds)
        out.mkdir(parents=True, exist_ok=True)
        np.savez(path, **scores)
    with np.load(path) as stored:
        return dict(stored)


def bundle_from(tables: Sequence[EventTable], model: Longitudinal, stays: Ints) -> Bundle:
    events = tuple(
        EventModel(
            (own := table.landmarks.cohort).event,
            learn_hazard(table, model, stays, SETTINGS),
            first_policy(own),
            own.is_defined,
        )
        for table in tables
    )
    return Bundle("fold", "fast", model, events, scope=Scope())


def held_out(bundles: Sequence[Bundle], tests: Sequence[Cohort]) -> list[Scored]:
    """Each event over all the tested stays, fold after fold.

    A budget needs no labels. It is set on another fold's scores, or else on the new hospital's.
    """
    folds = [score_events(*pair)[0] for pair in zip(bundles, tests, strict=True)]
    merged, first = [], [own.policy for own in bundles[0].events]
    for event in EVENTS:
        own = [fold[event] for fold in folds]
        policies = [policy_within_share(scored, SETTINGS, first) for scored in own]
        merged.append(joined([one.with_policy(policies[k - 1]) for k, one in enumerate(own)]))
    return merged


def compared(scored: Scored, peers: dict[str, Floats]) -> dict[str, Any]:
    """Each peer is judged on the same hours, and at the load that the model had."""
    rows, figures = scored.rows, {"deterioration": measure(scored)}
    bootstrap = Bootstrap(len(rows.cohort.cases))
    for peer, score in peers.items():
        draws = score_figures(bootstrap, scored, score)
        draws["auroc_trusted"] = draws["auroc_horizon"]
        if not rows.defined:
            challenge = challenge_figures(bootstrap, rows, score, np.zeros(len(rows), bool))
            draws["auroc_trusted"] = challenge["auroc_trusted"]
        figures[peer] = estimates(draws)
    return figures


def main(
    source: Path,
    out: Annotated[Path, typer.Option(help="Where the peers' scores are cached.")],
    most_folds: Annotated[int, typer.Option("--folds", help="How many folds to test.")] = FOLDS,
) -> None:
    cohort = load_cohort(source)
    cohorts, rows = [cohort.for_event(event) for event in EVENTS], Rows.of(cohort)
    peers, results = peer_scores(cohorts, out), dict[str, Any]()
    reserved = (case for case in cohort.cases if is_reserved(case.id) and case.site == "A")
    model = learn_model(cohort.with_cases(reserved), SETTINGS)
    tables = gather_tables(cohorts, model, SETTINGS.seed)

    def record(name: str, figures: Any) -> None:
        results[name] = figures
        text = json.dumps(results, default=asdict, indent=1)
        (RESULTS / "deterioration.json").write_text(text + "\n")

    bundles, tests = {}, {}
    for experiment in EXPERIMENTS:
        folds = splits(rows, experiment)[:most_folds]
        bundles[experiment] = [
            bundle_from(tables, model, np.unique(rows.case[fold.training])) for fold in folds
        ]
        tests[experiment] = [
            cohort.with_cases(cohort.cases[i] for i in np.unique(rows.case[fold.test]))
            for fold in folds
        ]
        events = held_out(bundles[experiment], tests[experiment])
        order = np.concatenate([np.flatnonzero(fold.test) for fold in folds])
        if len(order) != len(events[0].rows):
            raise ArithmeticError("A stay's fit failed, so the peers' hours no longer line up.")
        figures: dict[str, Any] = {"together": measure_together(events)}
        figures["stays"] = len(events[0].rows.cohort.cases)
        figures["together_in_all_hours"] = measure_together([_all_hours(events[0]), *events[1:]])
        for scored in events:
            prefix = f"{experiment}/{scored.rows.cohort.event}/"
            own = {k.removeprefix(prefix): s[order] for k, s in peers.items() if prefix in k}
            figures[scored.rows.cohort.event] = compared(scored, own)
        record(experiment, figures)

    pooled, (at_a,) = (bundles[experiment] for experiment in EXPERIMENTS)
    record("sparse_charting", sparse_charting(pooled[0], tests[EXPERIMENTS[0]][0]))
    record("coverage", coverage(tables, at_a, pooled[0], bundle_from))


def _all_hours(scored: Scored) -> Scored:
    cohort = replace(scored.rows.cohort, trusted_hours=None)
    return replace(scored, rows=replace(scored.rows, cohort=cohort))


if __name__ == "__main__":
    typer.run(main)
