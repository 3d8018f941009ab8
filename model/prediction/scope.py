"""When a model should not be believed, and why. Each check covers many times at once."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from model.bundles.bundle import Bundle
from model.bundles.parts import Scope
from model.longitudinal.tallies import LAST_TIME
from model.longitudinal.tracking import Posterior
from model.numerics.arrays import Bools, Floats, Ints
from model.readings.charted import Charted
from model.readings.normal import VITAL_KINDS
from model.readings.signals import CATALOGUE
from model.readings.stay import Readings, Stay

# A kind of vital sign counts for this long, or for as long as the ward may go without charting.
_KIND_HOURS = 12.0
# A pressure can fall below its own diastolic within minutes.
_TOGETHER_HOURS = 1.5 / 60


class Obstacle(NamedTuple):
    """`reason` words it for one of the times at which it `holds`."""

    holds: Bools
    reason: Callable[[int], str]


class Record(NamedTuple):
    """What the checks need of a posterior, which is little enough to keep for a whole stay."""

    time: Floats  # [T]
    ages: Floats  # [T, D]: hours since each signal was measured
    readings: Readings

    @classmethod
    def of(cls, posterior: Posterior) -> Self:
        ages = posterior.elapsed[:, None] - posterior.tallies[:, LAST_TIME]
        return cls(posterior.time, ages, posterior.readings)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The parts must share their readings."""
        time, ages, readings = zip(*parts, strict=True)
        return cls(np.concatenate(time), np.concatenate(ages), readings[0])


class _Vitals(NamedTuple):
    watched: Ints  # The vital signs; all signals, for a model without any
    kinds: tuple[str, ...]
    is_of_kind: Bools  # [D, kinds]


@lru_cache(maxsize=8)
def _vitals(signals: tuple[str, ...]) -> _Vitals:
    watched = [d for d, name in enumerate(signals) if CATALOGUE[name].vital]
    kinds = tuple(kind for kind, names in VITAL_KINDS.items() if set(names) & set(signals))
    is_of_kind = np.array([[name in VITAL_KINDS[kind] for kind in kinds] for name in signals], bool)
    return _Vitals(np.array(watched or range(len(signals))), kinds, is_of_kind)


def silence_hours(bundle: Bundle, record: Record) -> Floats:
    """Hours since the last vital sign; since the last reading, for a model without vital signs."""
    return record.ages.take(_vitals(bundle.signals).watched, axis=1).min(axis=1)


def obstacles(bundle: Bundle, stay: Stay, record: Record) -> Iterator[Obstacle]:
    """What may put the patient outside the bundle's scope, most basic first."""
    if (scope := bundle.scope) is None:
        return
    if stay.covariates.get("age", np.inf) < (age := scope.least_age):
        reason = f"The model learned from adults, and cannot judge a patient under {age:g}."
        yield Obstacle(np.ones(len(record.time), bool), lambda _: reason)
    yield _too_few_kinds(bundle, scope, stay, record)
    yield from _impossible_pressures(record)


def signs_to_take(bundle: Bundle, stay: Stay, record: Record) -> list[str]:
    """What would let the model judge, at one time at which it does not. For a child, nothing."""
    if bundle.scope and stay.covariates.get("age", np.inf) < bundle.scope.least_age:
        return []
    kinds, recent = _kinds_within(bundle, record, bundle.policy.max_silence_hours)
    having = dict(zip(kinds, recent[0], strict=True))
    if bundle.scope and any(found.holds.item() for found in _impossible_pressures(record)):
        having["blood pressure"] = False
    signs = (VITAL_KINDS[kind][0] for kind, has in having.items() if not has)
    return [name for name in signs if name in bundle.signals]


def _kinds_within(bundle: Bundle, record: Record, hours: float) -> tuple[tuple[str, ...], Bools]:
    """The kinds that the model reads, and [T, kinds]: whether each is that recent."""
    vitals = _vitals(bundle.signals)
    return vitals.kinds, (record.ages <= hours) @ vitals.is_of_kind


def _too_few_kinds(bundle: Bundle, scope: Scope, stay: Stay, record: Record) -> Obstacle:
    kinds, having = _kinds_within(bundle, record, max(_KIND_HOURS, stay.hours_between_vitals))

    def reason(row: int) -> str:
        *others, last = (kind for kind, has in zip(kinds, having[row], strict=True) if not has)
        missing = f"{', '.join(others)} or {last}" if others else last
        return f"There are too few kinds of vital sign to judge by: no recent {missing}."

    return Obstacle(having.sum(axis=1) < min(scope.least_vital_kinds, len(kinds)), reason)


def _impossible_pressures(record: Record) -> Iterator[Obstacle]:
    """The latest of each, where they were taken together."""
    top, bottom = (
        Charted.of(record.readings, name).still_counting(record.time.min())
        for name in ("systolic_bp", "diastolic_bp")
    )
    if bottom.highest < top.least:
        return
    top_rows, bottom_rows = top.row_at(record.time, np.inf), bottom.row_at(record.time, np.inf)
    systolic, diastolic = top.steady_value_of(top_rows), bottom.steady_value_of(bottom_rows)
    together = np.abs(top.time_of(top_rows) - bottom.time_of(bottom_rows)) <= _TOGETHER_HOURS
    yield Obstacle(
        together & (diastolic >= systolic),
        lambda row: (
            f"A blood pressure of {systolic[row]:.0f}/{diastolic[row]:.0f} cannot be right, as the "
            "diastolic is not below the systolic: take it again."
        ),
    )
