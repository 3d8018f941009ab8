"""From a cohort to a bundle like `deterioration`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from model.bundles.bundle import Bundle
from model.bundles.parts import Scope
from model.cohorts.cohort import Cohort
from model.longitudinal.parameters import Longitudinal
from model.readings.normal import NORMAL
from model.training.fast import fit_signals
from model.training.finishing import Learned, finish_bundle
from model.training.physiology.hazard import learn_hazard
from model.training.physiology.table import gather_tables
from model.training.preparation import trainable
from model.training.settings import TrainingSettings

# The posterior's history gives the spread of the averaged views, which lie either side of this.
_HISTORY_HOURS = 6.0


def train_physiology(cohort: Cohort, events: Sequence[str], settings: TrainingSettings) -> Bundle:
    cohorts = [cohort.for_event(event) for event in events]
    labelled = [trainable(own) for own in cohorts]
    model, stays = learn_model(cohort, settings), np.arange(len(cohort.cases))
    learned = [
        Learned(own, learn_hazard(table, model, stays, settings))
        for own, table in zip(labelled, gather_tables(cohorts, model, settings.seed), strict=True)
    ]
    return finish_bundle(model, learned, settings, scope=Scope())


def learn_model(cohort: Cohort, settings: TrainingSettings) -> Longitudinal:
    """The model of those signals that have a normal range. It needs no outcomes."""
    cohort = replace(cohort, signals=tuple(name for name in cohort.signals if name in NORMAL))
    rates, rng = np.array([1 / _HISTORY_HOURS]), np.random.default_rng(settings.seed)
    model = fit_signals(cohort, rates, settings.iterations, rng)
    normal = {name: NORMAL[name] for name in model.signals}
    return replace(model, believes_collapse=True, normal=normal)
