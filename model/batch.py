"""Scoring many stays on every core."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from tqdm import tqdm

from model.assess import risk_series
from model.assessment import RiskSeries
from model.bundle import Bundle
from model.cohorts.cohort import Case
from model.parallel import in_parallel

Item = TypeVar("Item")
Result = TypeVar("Result")


def for_each_stay(
    work: Callable[[Item], Result], items: Sequence[Item], title: str
) -> list[Result]:
    """`work` on each stay, in order, with a progress bar where there is a terminal."""
    results = in_parallel(work, items)
    return list(tqdm(results, title, len(items), unit="stay", disable=None, leave=False))


def score_cases(bundle: Bundle, cases: Sequence[Case]) -> list[RiskSeries | None]:
    """Each case's hourly risks, or None where its fit failed."""

    def score(case: Case) -> RiskSeries | None:
        try:
            return risk_series(bundle, case.stay, case.hourly_times())
        except ArithmeticError:
            return None

    return for_each_stay(score, cases, "Scoring")
