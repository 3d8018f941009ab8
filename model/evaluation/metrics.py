"""Every figure of an evaluation, for a whole cohort and for its subgroups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from model.cohorts.cohort import Case
from model.evaluation.alerts import benefit_figures, burden_figures
from model.evaluation.bootstrap import Bootstrap, Estimate, estimates
from model.evaluation.calibration import calibration_figures
from model.evaluation.discrimination import Ranking, challenge_figures
from model.evaluation.follow_up import follow_up
from model.evaluation.rows import Scored
from model.numerics.arrays import Floats
from model.policy import ALERT

UNKNOWN = "unknown"
# The bootstrap cannot see how uncertain a figure from a handful of events is.
LEAST_EVENTS_FOR_INTERVAL = 10

_AGE_BANDS = ((45, "under 45"), (65, "45 to 64"), (80, "65 to 79"), (np.inf, "80 and over"))


@dataclass(frozen=True)
class Summary:
    stays: int
    labelled_stays: int
    events: int
    hours: int
    metrics: dict[str, Estimate]


def measure(scored: Scored, resamples: int = 200) -> dict[str, Estimate]:
    """Each figure with its interval. Unlabelled stays count towards the alert burden alone."""
    return summarise(Bootstrap(len(scored.rows.cohort.cases), resamples), scored).metrics


def measure_together(events: Sequence[Scored], resamples: int = 200) -> dict[str, Estimate]:
    """The burden of several events as the ward meets them: as one alert for a patient."""
    bootstrap = Bootstrap(len(events[0].rows.cohort.cases), resamples)
    return estimates(burden_figures(bootstrap, *events))


def outcome_estimates(figures: dict[str, Floats], events: int) -> dict[str, Estimate]:
    kept = None if events >= LEAST_EVENTS_FOR_INTERVAL else 1
    return estimates({name: draws[:kept] for name, draws in figures.items()})


def summarise(bootstrap: Bootstrap, scored: Scored) -> Summary:
    rows = scored.rows
    events = len(np.unique(rows.case[rows.judged & np.isfinite(rows.latest)]))
    accuracy = outcome_estimates(_outcome_figures(bootstrap, scored.where(rows.judged)), events)
    return Summary(
        stays=len(np.unique(rows.case)),
        labelled_stays=len(np.unique(rows.case[rows.labelled])),
        events=events,
        hours=len(rows),
        metrics=accuracy | estimates(burden_figures(bootstrap, scored)),
    )


def summarise_subgroups(bootstrap: Bootstrap, scored: Scored) -> dict[str, dict[str, Summary]]:
    """Summaries by hospital, sex and age band. A grouping that no stay has is left out."""
    groupings: dict[str, Callable[[Case], str]] = {
        "hospital": lambda case: case.site or UNKNOWN,
        "sex": _sex,
        "age_band": _age_band,
    }
    summaries = {}
    for grouping, group_of in groupings.items():
        groups = np.array([group_of(case) for case in scored.rows.cohort.cases])
        names = sorted(set(groups.tolist()), key=_display_order)
        if names != [UNKNOWN]:
            summaries[grouping] = {
                name: summarise(bootstrap, scored.where((groups == name)[scored.rows.case]))
                for name in names
            }
    return summaries


def _outcome_figures(bootstrap: Bootstrap, scored: Scored) -> dict[str, Floats]:
    rows, risk, known = scored.rows, scored.risk, follow_up(scored)
    ranking = Ranking.of(bootstrap, rows.case, risk.mean, known.label, known.weight)
    auroc, auprc = ranking.auroc(), ranking.auprc()
    if rows.defined:
        # The challenge's label runs on past onset, where a defined event is not judged.
        none = np.full_like(auroc, np.nan)
        challenge = {"utility": none, "auroc": auroc, "auprc": auprc, "auroc_trusted": auroc}
    else:
        challenge = challenge_figures(bootstrap, rows, risk.mean, risk.decision == ALERT)
    return {
        **challenge,
        "auroc_horizon": auroc,
        "auprc_horizon": auprc,
        **calibration_figures(bootstrap, scored, known),
        **benefit_figures(bootstrap, scored, risk.decision),
    }


def _sex(case: Case) -> str:
    return {0.0: "female", 1.0: "male"}.get(case.stay.covariates.get("male", np.nan), UNKNOWN)


def _age_band(case: Case) -> str:
    age = case.stay.covariates.get("age", np.nan)
    return next((name for limit, name in _AGE_BANDS if age < limit), UNKNOWN)


def _display_order(name: str) -> tuple[bool, bool, str]:
    return name == UNKNOWN, name != _AGE_BANDS[0][1], name
