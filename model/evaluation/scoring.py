"""Running a bundle over a cohort, and what a reader of the result should be warned of."""

import numpy as np

from model.bundles.bundle import Bundle
from model.cohorts.cohort import Cohort
from model.errors import InputError
from model.evaluation.rows import Scored
from model.prediction.batch import score_cases


def score_cohort(bundle: Bundle, cohort: Cohort) -> tuple[Scored, list[str]]:
    """The hourly risks of the stays that can be fitted, and cautions about the others."""
    results = score_cases(bundle, cohort.cases)
    fitted = [case for case, own in zip(cohort.cases, results, strict=True) if own is not None]
    if not fitted:
        raise InputError(f"{bundle.id} could be fitted to none of the cohort's stays.")
    series = [own for own in results if own is not None]
    scored = Scored.of(cohort.with_cases(fitted), series, bundle.policy, bundle.hazard.slope)

    cautions = []
    if failed := len(cohort.cases) - len(fitted):
        cautions.append(f"The fit failed for {failed:,} stays, which no figure includes.")
    if (silence := np.mean(scored.risk.silent)) > 0.5:
        cautions.append(
            f"{silence:.0%} of the hours have no recent vital sign. Check the cohort's times."
        )
    return scored, cautions


def same_event(bundle: Bundle, cohort: Cohort) -> bool:
    return bundle.event.casefold() == cohort.event.casefold()
