"""Turns fitted parameters into a bundle: its policy, its population reference and its card."""

from dataclasses import replace

import numpy as np

from model.bundles.bundle import Bundle
from model.bundles.parts import EventModel
from model.cohorts.cohort import Cohort
from model.evaluation.scoring import score_cohort
from model.evaluation.tuning import policy_for_budget
from model.hazard.terms import Hazard
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.tracking import used_readings
from model.policy import Policy
from model.readings.signals import CODES
from model.training.card import write_card
from model.training.preparation import sample
from model.training.settings import TrainingSettings

FIRST_POLICY = Policy(l1=0.05, l2=0.05, q=0.75)
_STAYS_FOR_POLICY = 3000


def finish_bundle(
    cohort: Cohort,
    model: Longitudinal,
    hazard: Hazard,
    settings: TrainingSettings,
    policy: Policy | None = None,
    method: str = "fast",
) -> Bundle:
    """Without a `policy`, one is set to the settings' alert budget on a sample of the stays."""
    reference = population_reference(cohort, model)
    bundle = Bundle(
        settings.name, method, model, (EventModel(cohort.event, hazard, FIRST_POLICY),), reference
    )
    if policy is None:
        some = sample(cohort, _STAYS_FOR_POLICY, np.random.default_rng(settings.seed))
        scored, _ = score_cohort(bundle, some)
        one_alert = 1.01 * 24 / max(scored.rows.trusted.sum(), 1)
        budget = max(settings.alerts_per_day, one_alert)
        policy = policy_for_budget(scored, budget, settings.abstain_share)
    bundle = bundle.with_event(policy=policy)
    return replace(bundle, card=write_card(bundle, cohort, settings))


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
