"""The splits that every method is judged on, and the comparison of their predictions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
from tabulate import tabulate

from model.evaluation.bootstrap import Bootstrap, Estimate
from model.evaluation.discrimination import challenge_figures
from model.evaluation.folds import fold_of, is_reserved
from model.evaluation.rows import Rows, Scored
from model.numerics.arrays import Bools, Floats
from model.prediction.assessment import RiskSeries

RESULTS = Path(__file__).parent / "results"
FOLDS = 5
EXPERIMENTS = ("cross_validation", "a_to_b")

Figures = dict[str, dict[str, Estimate]]


@dataclass(frozen=True)
class Split:
    """Masks over rows."""

    training: Bools
    test: Bools


@dataclass(frozen=True)
class Prediction:
    """A score and an alarm for every row. Rows that no split tests are ignored."""

    score: Floats
    alarm: Bools


def splits(rows: Rows, experiment: str) -> list[Split]:
    cases = rows.cohort.cases
    scored = ~np.array([is_reserved(case.id) for case in cases])[rows.case]
    if experiment == "a_to_b":
        site = np.array([case.site for case in cases])[rows.case]
        return [Split(site == "A", (site == "B") & scored)]
    fold = np.array([fold_of(case.id, FOLDS) for case in cases])[rows.case]
    tests = [(fold == number) & scored for number in range(FOLDS)]
    return [Split(~test, test) for test in tests]


def joined(folds: Sequence[Scored]) -> Scored:
    """One after another, each with its own risks and decisions."""
    cohort = folds[0].rows.cohort.with_cases(c for own in folds for c in own.rows.cohort.cases)
    columns = ([getattr(own.risk, f.name) for own in folds] for f in fields(RiskSeries))
    return replace(folds[0], rows=Rows.of(cohort), risk=RiskSeries(*map(np.concatenate, columns)))


def compare(
    rows: Rows,
    experiment: str,
    predictions: Mapping[str, Prediction],
    reference: str = "lightgbm",
    resamples: int = 200,
) -> tuple[Figures, Figures]:
    """Each method's figures, and its lead over `reference` with paired intervals."""
    tested = np.any([split.test for split in splits(rows, experiment)], axis=0)
    test_rows, bootstrap = rows.where(tested), Bootstrap(len(rows.cohort.cases), resamples)
    draws = {
        method: challenge_figures(bootstrap, test_rows, own.score[tested], own.alarm[tested])
        for method, own in predictions.items()
    }
    figures = {
        method: {name: Estimate.of(values) for name, values in own.items()}
        for method, own in draws.items()
    }
    leads = {
        method: {name: Estimate.of(values - draws[reference][name]) for name, values in own.items()}
        for method, own in draws.items()
        if method != reference
    }
    return figures, leads


def markdown_table(figures: Figures) -> str:
    lines = [
        {"method": method} | {name: cell(estimate) for name, estimate in own.items()}
        for method, own in figures.items()
    ]
    return tabulate(lines, headers="keys", tablefmt="github", disable_numparse=True)


def cell(estimate: Estimate) -> str:
    if estimate.value is None:
        return "undefined"
    interval = "" if estimate.low is None else f" ({estimate.low:.3f} to {estimate.high:.3f})"
    return f"{estimate.value:.3f}{interval}"
