"""The model card that travels inside a bundle."""

from collections.abc import Sequence

from model.bundles.bundle import Bundle
from model.bundles.parts import EventModel
from model.cohorts.cohort import Cohort
from model.training.plan import weak_evidence
from model.training.preparation import has_event
from model.training.settings import TrainingSettings

NO_FIGURES = "None is stored. Run `wardwatch evaluate` on stays that the model was not trained on."

_CHALLENGE_WARNING = (
    "**Not for patients.** This model uses how long a record runs, which in its training data "
    "gives the outcome away. On a ward it would alert on most patients from the third day. It "
    "exists to be compared with published challenge scores."
)
_LIMITS = """\
- It looks for {events}. `no_alert` does not mean that a patient is stable.
- It has not been tested prospectively, and thresholds travel badly between hospitals. Run it
  silently, then evaluate and tune it on local stays.
- It is calibrated at the policy's horizon. Longer horizons are extrapolated.
- Contributions are associations, not causes."""
_LIMITS_WITH_ORDERS = """\
- Where ordering a test is an input, ordering one changes the risk.
- The interval carries what is unknown about this patient's signals and covariates. It leaves out
  the error in the model's own parameters, and any difference between hospitals."""
_LIMITS_OF_PHYSIOLOGY = """\
- It reads values, and not what was ordered. A test that was never made counts as normal.
- The interval carries what is unknown about this patient, and the error in the model's own
  parameters. It allows for a new hospital only as far as the training hospitals differ."""


def write_card(bundle: Bundle, cohorts: Sequence[Cohort], settings: TrainingSettings) -> str:
    """`cohorts` holds the training stays of each event, with its outcomes."""
    several = len(cohorts) > 1
    aim = (
        "the best challenge utility on training stays"
        if settings.for_challenge
        else f"{'its share of ' * several}{settings.alerts_per_day:g} alerts per patient-day on "
        f"training stays, abstaining on {settings.abstain_share / len(cohorts):.0%} of their hours"
    )
    limits = [
        _LIMITS.format(events=f"{len(cohorts)} events" if several else "one event"),
        _LIMITS_OF_PHYSIOLOGY if bundle.longitudinal.normal else _LIMITS_WITH_ORDERS,
        *dict.fromkeys(_late_hours_limit(cohort, settings) for cohort in cohorts),
        *(f"- {caution}" for cohort in cohorts for caution in weak_evidence(cohort)),
    ]
    parts = [
        f"# {bundle.name}",
        "Research software, not a cleared medical device.",
        _CHALLENGE_WARNING if settings.for_challenge else "",
        "## Data",
        *(
            f"{cohort.source}: {len(cohort.cases):,} stays, of which "
            f"{sum(map(has_event, cohort.cases)):,} with {cohort.event.replace('_', ' ')}."
            for cohort in cohorts
        ),
        cohorts[0].credit,
        "## Model",
        f"- Method: {bundle.method}, seed {settings.seed}, with {bundle.longitudinal.shared} "
        "shared latent functions.\n"
        f"- Signals: {', '.join(bundle.signals)}.\n"
        f"- Covariates: {', '.join((*bundle.covariates, *bundle.milestones)) or 'none'}.\n"
        + "\n".join(_event_line(event, aim) for event in bundle.events),
        "## Figures",
        NO_FIGURES,
        "## Limits",
        "\n".join(filter(None, limits)),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _event_line(event: EventModel, aim: str) -> str:
    hazard, policy = event.hazard, event.policy
    crossed = sum(len(term.effects) for term in hazard.products) + len(hazard.blends)
    return (
        f"- {event.name}: {len(hazard.curves)} terms and {crossed} cross terms. Policy at "
        f"{policy.horizon_hours:g} hours: L1 {policy.l1:.4g}, L2 {policy.l2:.4g}, q {policy.q:g}, "
        f"set for {aim}.{' It also alerts while the chart shows the event.' * event.defined}"
    )


def _late_hours_limit(cohort: Cohort, settings: TrainingSettings) -> str:
    if cohort.trusted_hours is None or settings.for_challenge:
        return ""
    return (
        f"- The data can vouch for the level of risk only in the first {cohort.trusted_hours:g} "
        "hours of a stay. Later hours keep that level."
    )
