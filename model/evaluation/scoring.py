"""Running a bundle over a cohort, and what a reader of the result should be warned of."""

import numpy as np

from model.bundles.bundle import Bundle
from model.cohorts.cohort import Case, Cohort
from model.errors import InputError
from model.evaluation.labels import labelled_for
from model.evaluation.rows import Scored
from model.prediction.assess import event_series
from model.prediction.assessment import RiskSeries
from model.prediction.batch import for_each_stay

_MUCH_OUT_OF_SCOPE = 0.1


def score_events(bundle: Bundle, cohort: Cohort) -> tuple[dict[str, Scored], list[str]]:
    """Every event against its own outcomes, on the same rows and from one fit of each stay."""
    fitted, series, cautions = _run(bundle, cohort)
    return {
        event.name: Scored.of(labelled_for(fitted, event), own, event.policy, event.hazard.slope)
        for event, own in zip(bundle.events, series, strict=True)
    }, cautions


def score_cohort(bundle: Bundle, cohort: Cohort) -> tuple[Scored, list[str]]:
    """The bundle's first event against the cohort's own outcomes, whatever they are of."""
    fitted, (series,), cautions = _run(bundle.only(None), cohort)
    return Scored.of(fitted, series, bundle.policy, bundle.hazard.slope), cautions


def _run(bundle: Bundle, cohort: Cohort) -> tuple[Cohort, list[list[RiskSeries]], list[str]]:
    """The stays that can be fitted, each event's hourly risks in them, and cautions."""

    def score(case: Case) -> tuple[RiskSeries, ...] | None:
        try:
            return event_series(bundle, case.stay, case.hourly_times())
        except ArithmeticError:
            return None

    results = for_each_stay(score, cohort.cases, "Scoring", may_fork=True)
    fitted = [case for case, own in zip(cohort.cases, results, strict=True) if own is not None]
    if not fitted:
        raise InputError(f"{bundle.id} could be fitted to none of the cohort's stays.")
    series = [list(own) for own in zip(*filter(None, results), strict=True)]

    cautions = []
    if failed := len(cohort.cases) - len(fitted):
        cautions.append(f"The fit failed for {failed:,} stays, which no figure includes.")
    if (silence := np.concatenate([own.silent for own in series[0]]).mean()) > 0.5:
        cautions.append(
            f"{silence:.0%} of the hours have no recent vital sign. Check the cohort's times."
        )
    outside = np.concatenate([own.unjudged for own in series[0]]).mean()
    if bundle.scope and outside > _MUCH_OUT_OF_SCOPE:
        cautions.append(
            f"The model abstains on {outside:.0%} of the hours as outside its scope: it needs "
            f"{bundle.scope.least_vital_kinds} kinds of vital sign, an age of "
            f"{bundle.scope.least_age:g} or more, and a diastolic pressure below the systolic."
        )
    return cohort.with_cases(fitted), series, cautions
