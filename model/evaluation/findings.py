"""Everything that an evaluation finds out about one bundle on one cohort."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from model.bundles.bundle import Bundle
from model.cohorts.cohort import Case, Cohort
from model.evaluation.bootstrap import Bootstrap, Estimate, ratio
from model.evaluation.calibration import ReliabilityPoint, reliability
from model.evaluation.follow_up import follow_up
from model.evaluation.metrics import Summary, summarise, summarise_subgroups
from model.evaluation.rows import Scored
from model.evaluation.scoring import same_event, score_cohort
from model.longitudinal.coverage import next_reading_coverage
from model.prediction.batch import for_each_stay

RESAMPLES = 400
_FEW_EVENTS = 100


@dataclass(frozen=True)
class Coverage:
    """How often a signal's next reading fell inside its 90% interval."""

    readings: int
    covered: Estimate


@dataclass(frozen=True)
class Findings:
    bundle: Bundle
    scored: Scored
    overall: Summary
    subgroups: dict[str, dict[str, Summary]]
    reliability: list[ReliabilityPoint]
    coverage: dict[str, Coverage]
    cautions: list[str]

    def as_document(self) -> dict[str, Any]:
        """The content of metrics.json."""
        cohort, overall = self.scored.rows.cohort, asdict(self.overall)
        metrics = overall.pop("metrics")
        return {
            "version": 1,
            "model": self.bundle.id,
            "event": self.bundle.event,
            "policy": asdict(self.bundle.policy),
            "cohort": {
                "source": cohort.source,
                "event": cohort.event,
                "trusted_hours": cohort.trusted_hours,
                **overall,
            },
            "resamples": RESAMPLES,
            "cautions": self.cautions,
            "metrics": metrics,
            "subgroups": {
                grouping: {name: asdict(summary) for name, summary in groups.items()}
                for grouping, groups in self.subgroups.items()
            },
            "reliability": [asdict(point) for point in self.reliability],
            "coverage": {signal: asdict(own) for signal, own in self.coverage.items()},
        }


def evaluate_bundle(bundle: Bundle, cohort: Cohort) -> Findings:
    scored, cautions = score_cohort(bundle, cohort)
    cohort = scored.rows.cohort
    bootstrap = Bootstrap(len(cohort.cases), RESAMPLES)
    overall = summarise(bootstrap, scored)
    return Findings(
        bundle=bundle,
        scored=scored,
        overall=overall,
        subgroups=summarise_subgroups(bootstrap, scored),
        reliability=reliability(bootstrap, scored, follow_up(scored)),
        coverage=_coverage(bootstrap, bundle, cohort),
        cautions=cautions + _cautions(bundle, cohort, overall),
    )


def _coverage(bootstrap: Bootstrap, bundle: Bundle, cohort: Cohort) -> dict[str, Coverage]:
    def count(case: Case) -> dict[str, tuple[int, int]]:
        try:
            return next_reading_coverage(bundle.longitudinal, case.stay)
        except ArithmeticError:
            return {}

    counts = for_each_stay(count, cohort.cases, "Checking intervals", may_fork=True)
    every_case, found = np.arange(len(counts)), {}
    for signal in bundle.signals:
        covered, total = np.array([own.get(signal, (0, 0)) for own in counts]).T
        if total.any():
            share = ratio(bootstrap.total(every_case, covered), bootstrap.total(every_case, total))
            found[signal] = Coverage(int(total.sum()), Estimate.of(share))
    return found


def _cautions(bundle: Bundle, cohort: Cohort, overall: Summary) -> list[str]:
    if not overall.labelled_stays:
        return ["The cohort has no outcomes, so only the alerts' burden and the fit are measured."]
    cautions = []
    if not same_event(bundle, cohort):
        cautions.append(
            f"The model predicts {bundle.event}, and is judged here against {cohort.event}."
        )
    if unlabelled := overall.stays - overall.labelled_stays:
        cautions.append(f"{unlabelled:,} stays have no outcome, and count for the burden alone.")
    if not overall.events:
        cautions.append("No stay has the event, so accuracy cannot be judged.")
    elif overall.events < _FEW_EVENTS:
        cautions.append(f"With only {overall.events} events, the figures of accuracy are rough.")
    return cautions
