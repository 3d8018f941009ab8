"""Tuning a whole bundle on a site's cohort: recalibration, then the policy, then the card."""

from dataclasses import dataclass, replace

from model.bundles.bundle import Bundle
from model.cohorts.cohort import Cohort
from model.errors import InputError
from model.evaluation import tuning
from model.evaluation.alerts import foreseeable_events
from model.evaluation.bootstrap import Estimate
from model.evaluation.calibration import LEAST_EVENTS_FOR_SCALE, fit_recalibration
from model.evaluation.metrics import measure
from model.evaluation.rows import Scored
from model.evaluation.scoring import same_event, score_cohort
from model.policy import Policy

DEFAULT_ABSTAIN_SHARE = 0.05
# With fewer events, which q catches the most is a matter of luck.
LEAST_EVENTS_FOR_Q = 100
_HEAVY_ALERTING = 0.25


@dataclass(frozen=True)
class Goal:
    alerts_per_day: float | None = None
    min_ppv: float | None = None
    abstain_share: float | None = None
    q: float | None = None
    recalibrate: bool = False

    def __post_init__(self) -> None:
        if self.alerts_per_day is not None and self.min_ppv is not None:
            raise InputError("Give either --alerts-per-day or --min-ppv, not both.")
        if not self.sets_policy and (self.abstain_share is not None or self.q is not None):
            raise InputError("--abstain-share and --q go with --alerts-per-day or --min-ppv.")
        if not self.sets_policy and not self.recalibrate:
            raise InputError("Say what to tune: --alerts-per-day, --min-ppv or --recalibrate.")
        # Scoring the cohort takes minutes, so a slip is caught before it.
        if self.q is not None:
            Policy(l1=1, l2=1, q=self.q)
        tuning.check_targets(self.alerts_per_day, self.min_ppv, self.abstain_share)

    @property
    def sets_policy(self) -> bool:
        return self.alerts_per_day is not None or self.min_ppv is not None


@dataclass(frozen=True)
class Tuned:
    """`before` and `after` are measured on the cohort that was tuned on."""

    bundle: Bundle
    before: dict[str, Estimate]
    after: dict[str, Estimate]
    cautions: list[str]


def tune_bundle(bundle: Bundle, cohort: Cohort, goal: Goal) -> Tuned:
    needs_outcomes = goal.recalibrate or goal.min_ppv is not None
    if needs_outcomes and not any(case.outcome for case in cohort.cases):
        raise InputError("The cohort has no outcomes, so only --alerts-per-day can be tuned on it.")
    if not same_event(bundle, cohort):
        if needs_outcomes:
            raise InputError(
                f"{bundle.id} predicts {bundle.event} and the cohort records {cohort.event}, so "
                "only --alerts-per-day can be tuned on it."
            )
        cohort = cohort.with_cases(replace(case, outcome=None) for case in cohort.cases)

    scored, cautions = score_cohort(bundle, cohort)
    before, hazard, changes = measure(scored, resamples=0), bundle.hazard, []
    if goal.recalibrate:
        shift, scale = fit_recalibration(scored)
        scored, hazard = scored.recalibrated(shift, scale), hazard.recalibrated(shift, scale)
        changes.append(f"The log-hazard x became {shift:.3f} + {scale:.3f}·x.")
        if scale == 1:
            cautions.append(
                f"With under {LEAST_EVENTS_FOR_SCALE} events, only the level of the risks was "
                "refitted, and not their spread."
            )
    if goal.sets_policy:
        policy, change = _policy(scored, goal)
        scored = scored.with_policy(policy)
        changes.append(change)

    after = measure(scored, resamples=0)
    if (alerting := after["alerting_rate"].value or 0) > _HEAVY_ALERTING:
        cautions.append(f"This policy keeps an alert standing on {alerting:.0%} of all hours.")
    card = (
        f"{bundle.card.rstrip()}\n\n## Local tuning\n\n"
        f"Tuned from {bundle.id} on {len(scored.rows.cohort.cases):,} stays ({cohort.source}). "
        f"{' '.join(changes)} The figures above are from before this change.\n"
    )
    tuned = replace(bundle.with_event(hazard=hazard, policy=scored.policy), card=card)
    return Tuned(tuned, before, after, cautions)


def _policy(scored: Scored, goal: Goal) -> tuple[Policy, str]:
    """The policy that meets the goal, and a sentence for the model card."""
    share = DEFAULT_ABSTAIN_SHARE if goal.abstain_share is None else goal.abstain_share
    qs = [scored.policy.q if goal.q is None else goal.q]
    events = len(foreseeable_events(scored.rows, scored.policy.horizon_hours))
    if goal.q is None and events >= LEAST_EVENTS_FOR_Q:
        qs += [q for q in tuning.QUANTILES if q not in qs]
    if goal.alerts_per_day is not None:
        policy = tuning.policy_for_budget(scored, goal.alerts_per_day, share, qs)
        aim = f"at most {goal.alerts_per_day:g} alerts per patient-day"
    else:
        assert goal.min_ppv is not None
        policy = tuning.policy_for_ppv(scored, goal.min_ppv, share, qs)
        aim = f"a PPV of at least {goal.min_ppv:g}"
    return policy, f"The policy was set for {aim}, abstaining on {share:.1%} of hours."
