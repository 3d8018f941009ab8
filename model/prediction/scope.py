"""When a model should not be believed, and why. Each check covers all of a posterior's times."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from model.bundles.bundle import Bundle
from model.bundles.parts import Scope
from model.longitudinal.tallies import LAST_TIME
from model.longitudinal.tracking import Posterior
from model.numerics.arrays import Bools, Floats
from model.readings.charted import Charted
from model.readings.normal import VITAL_KINDS
from model.readings.signals import CATALOGUE
from model.readings.stay import Stay

# A kind of vital sign counts for this long, or for as long as the ward may go without charting.
_KIND_HOURS = 12.0
# A pressure can fall below its own diastolic within minutes.
_TOGETHER_HOURS = 1.5 / 60


class Obstacle(NamedTuple):
    """`reason` words it for one of the times at which it `holds`."""

    holds: Bools
    reason: Callable[[int], str]


def silence_hours(bundle: Bundle, posterior: Posterior) -> Floats:
    """Hours since the last vital sign; since the last reading, for a model without vital signs."""
    watched = [d for d, name in enumerate(bundle.signals) if CATALOGUE[name].vital]
    last = posterior.tallies[:, LAST_TIME]
    return posterior.elapsed - (last[:, watched] if watched else last).max(axis=1)


def obstacles(bundle: Bundle, stay: Stay, posterior: Posterior) -> Iterator[Obstacle]:
    """What puts the patient outside the bundle's scope, most basic first."""
    if (scope := bundle.scope) is None:
        return
    is_young = stay.covariates.get("age", np.inf) < scope.least_age
    reason = f"The model learned from adults, and cannot judge a patient under {scope.least_age:g}."
    yield Obstacle(np.full(len(posterior.time), is_young), lambda _: reason)
    yield _too_few_kinds(bundle, scope, stay, posterior)
    yield _impossible_pressures(posterior)


def signs_to_take(bundle: Bundle, stay: Stay, posterior: Posterior) -> list[str]:
    """What would let the model judge, at one time at which it does not. For a child, nothing."""
    if bundle.scope and stay.covariates.get("age", np.inf) < bundle.scope.least_age:
        return []
    having = _kinds_within(bundle, posterior, bundle.policy.max_silence_hours)
    if bundle.scope and _impossible_pressures(posterior).holds.item():
        having["blood pressure"] = np.zeros(1, bool)
    signs = (VITAL_KINDS[kind][0] for kind, has in having.items() if not has.item())
    return [name for name in signs if name in bundle.signals]


def _kinds_within(bundle: Bundle, posterior: Posterior, hours: float) -> dict[str, Bools]:
    recent = posterior.elapsed[:, None] - posterior.tallies[:, LAST_TIME] <= hours
    return {kind: recent[:, own].any(axis=1) for kind, own in bundle.vital_kinds.items()}


def _too_few_kinds(bundle: Bundle, scope: Scope, stay: Stay, posterior: Posterior) -> Obstacle:
    having = _kinds_within(bundle, posterior, max(_KIND_HOURS, stay.hours_between_vitals))

    def reason(row: int) -> str:
        *others, last = (kind for kind, has in having.items() if not has[row])
        missing = f"{', '.join(others)} or {last}" if others else last
        return f"There are too few kinds of vital sign to judge by: no recent {missing}."

    count = sum(having.values(), np.zeros(len(posterior.time)))
    return Obstacle(count < min(scope.least_vital_kinds, len(having)), reason)


def _impossible_pressures(posterior: Posterior) -> Obstacle:
    """The latest of each, where they were taken together."""
    pair = (Charted.of(posterior.readings, n) for n in ("systolic_bp", "diastolic_bp"))
    (systolic, systolic_at), (diastolic, diastolic_at) = map(partial(_latest, posterior.time), pair)
    together = np.abs(systolic_at - diastolic_at) <= _TOGETHER_HOURS
    return Obstacle(
        together & (diastolic >= systolic),
        lambda row: (
            f"A blood pressure of {systolic[row]:.0f}/{diastolic[row]:.0f} cannot be right, as the "
            "diastolic is not below the systolic: take it again."
        ),
    )


def _latest(times: Floats, charted: Charted) -> tuple[Floats, Floats]:
    rows = charted.row_at(times, np.inf)
    return charted.steady_value_of(rows), charted.time_of(rows)
