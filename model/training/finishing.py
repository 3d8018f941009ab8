"""Turns fitted parameters into a bundle: its policies, its population reference and its card."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from model.bundles.bundle import Bundle
from model.bundles.parts import EventModel, Scope
from model.cohorts.cohort import Cohort
from model.evaluation.alerts import present_load
from model.evaluation.rows import Scored
from model.evaluation.scoring import score_cohort
from model.evaluation.tuning import policy_for_budget
from model.hazard.terms import Hazard
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.tracking import used_readings
from model.policy import Policy
from model.readings.signals import CODES
from model.training.card import write_card
from model.training.plan import first_policy
from model.training.preparation import sample
from model.training.settings import TrainingSettings

_STAYS_FOR_POLICY = 3000


class Learned(NamedTuple):
    """A hazard for the cohort's own event. Without a `policy`, one is set to the alert budget."""

    cohort: Cohort
    hazard: Hazard
    policy: Policy | None = None


def finish_bundle(
    model: Longitudinal,
    learned: Sequence[Learned],
    settings: TrainingSettings,
    method: str = "fast",
    scope: Scope | None = None,
) -> Bundle:
    events = tuple(
        EventModel(cohort.event, hazard, policy or first_policy(cohort), cohort.is_defined)
        for cohort, hazard, policy in learned
    )
    cohorts = [own.cohort for own in learned]
    reference = population_reference(max(cohorts, key=lambda own: len(own.cases)), model)
    bundle = Bundle(settings.name, method, model, events, reference, scope=scope)
    for cohort in (own.cohort for own in learned if own.policy is None):
        some = sample(cohort, _STAYS_FOR_POLICY, np.random.default_rng(settings.seed))
        scored, _ = score_cohort(bundle.only(cohort.event), some)
        policy = policy_within_share(scored, settings, [own.policy for own in events])
        bundle = bundle.with_event(cohort.event, policy=policy)
    return replace(bundle, card=write_card(bundle, cohorts, settings))


def policy_within_share(
    scored: Scored, settings: TrainingSettings, of_all: Sequence[Policy]
) -> Policy:
    """An event with twice the horizon is less urgent, and has half the share of the budget.

    Alerts for one that is present come on top.
    """
    share = 1 / sum(scored.policy.horizon_hours / own.horizon_hours for own in of_all)
    one_alert = 1.01 * 24 / max(scored.rows.trusted.sum(), 1)
    budget = max(share * settings.alerts_per_day, one_alert) + present_load(scored)
    return policy_for_budget(scored, budget, settings.abstain_share / len(of_all))


def population_reference(cohort: Cohort, model: Longitudinal) -> dict[str, list[float]]:
    """Each signal's quantiles in the cohort, against which drift is judged."""
    stays = [used_readings(model, case.stay.readings) for case in cohort.cases]
    code = np.concatenate([readings.signal for readings in stays])
    value = np.concatenate([readings.value for readings in stays])
    levels = np.linspace(0, 1, 21)
    return {
        name: np.quantile(value[code == CODES[name]], levels).round(3).tolist()
        for name in model.signals
        if (code == CODES[name]).any()
    }
