"""Settles what will be trained before any of the work, so that a refusal comes at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from model.bundles.format import MOST_EVENTS
from model.bundles.parts import Scope
from model.cohorts.cohort import Cohort
from model.errors import InputError
from model.events.definitions import DEFINITIONS
from model.policy import Policy
from model.readings.normal import VITAL_KINDS
from model.readings.signals import CODES
from model.training.preparation import (
    LEAST_EVENTS,
    trainable,
    unusable_signals,
    usable_signals,
    waits_for_onsets,
)

FIRST_POLICY = Policy(l1=0.05, l2=0.05, q=0.75)
_FEW_ONSETS = 100
# An alert's other causes go by these names.
_RESERVED = ("critical_value", "news2")


@dataclass(frozen=True)
class Plan:
    """The events to learn, in the bundle's order, and what the user should be warned of."""

    events: tuple[str, ...]
    cautions: tuple[str, ...]


def plan_training(cohort: Cohort, asked: Sequence[str] = (), physiology: bool = False) -> Plan:
    """Every event that is `asked` for must be learnable.

    With none, the plan has those of the recorded events that are. The events that the chart defines
    join them for a model of `physiology`, or where nothing is recorded.
    """
    recorded = cohort.recorded_events
    offered = {name.casefold(): name for name in recorded}
    offered |= {name: name for name in DEFINITIONS if name not in offered}
    if unknown := [name for name in asked if name.casefold() not in offered]:
        raise InputError(
            f"The cohort has no outcomes for {unknown[0][:80]!r}. "
            f"Its events are: {', '.join(offered.values())}."
        )
    wanted = list(dict.fromkeys(offered[name.casefold()] for name in asked))
    wanted = wanted or list(offered.values() if physiology or not recorded else recorded)

    learnable, refusals = [], []
    for name in wanted:
        try:
            if name.casefold() in _RESERVED:
                raise InputError(f"{name} is a cause of alerts already: rename the event.")
            learnable.append(trainable(cohort.for_event(name)))
        except InputError as error:
            if asked:
                raise
            refusals.append(str(error))
    if not learnable:
        opening = [] if recorded else ["The cohort has no stays with an outcome."]
        raise InputError(" ".join([*opening, *refusals]))
    if len(learnable) > MOST_EVENTS:
        raise InputError(f"A model holds at most {MOST_EVENTS} events: choose some with --event.")
    signals, _ = usable_signals(cohort)
    if physiology:
        _check_scope(cohort, signals)
    cautions = [f"An event is left out. {refusal}" for refusal in refusals]
    cautions += [
        f"{name} {why}, so the model leaves it out."
        for name, why in unusable_signals(cohort).items()
    ]
    cautions += [caution for one in learnable for caution in weak_evidence(one)]
    return Plan(tuple(one.event for one in learnable), tuple(cautions))


def _check_scope(cohort: Cohort, signals: Sequence[str]) -> None:
    """A model of physiology needs stays that it would judge, to set its policies on."""
    scope = Scope()
    kinds = [[CODES[name] for name in names if name in signals] for names in VITAL_KINDS.values()]
    if not (least := min(scope.least_vital_kinds, sum(map(bool, kinds)))):
        raise InputError(
            f"A model of physiology needs vital signs; the cohort has only {', '.join(signals)}."
        )
    stays = (case.stay for case in cohort.cases)
    if not any(
        sum(np.isin(codes, stay.readings.signal).any() for codes in kinds) >= least
        for stay in stays
        if stay.covariates.get("age", np.inf) >= scope.least_age
    ):
        raise InputError(
            f"A model of physiology judges patients of {scope.least_age:g} or over with {least} "
            "kinds of vital sign, and the cohort has none. `--hazard curves` has no such limit."
        )


def first_policy(cohort: Cohort) -> Policy:
    """With the horizon of the cohort's own event. Its costs are yet to be set."""
    if not cohort.is_defined:
        return FIRST_POLICY
    return replace(FIRST_POLICY, horizon_hours=DEFINITIONS[cohort.event].horizon_hours)


def weak_evidence(cohort: Cohort) -> list[str]:
    """Why the risks of the cohort's own event may be far off, however sure they look."""
    cautions, horizon = [], first_policy(cohort).horizon_hours
    if (onsets := len(waits_for_onsets(cohort))) < _FEW_ONSETS:
        cautions.append(
            f"Only {onsets} stays have an onset of {cohort.event} to learn from. The risks may be "
            "far further off than their intervals say: do not use them for patients."
        )
    followed = [
        np.inf if cohort.event_free_after_end and not cohort.is_defined else o.earliest - case.start
        for case in cohort.cases
        if (o := case.outcome) is not None and o.kind == "right"
    ]
    if sum(hours >= horizon for hours in followed) < LEAST_EVENTS:
        cautions.append(
            f"Hardly any stay without {cohort.event} is followed for {horizon:g} hours, so the "
            "cohort cannot show the risk over that time, and it may come out far too high."
        )
    return cautions
