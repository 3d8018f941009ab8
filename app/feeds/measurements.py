"""From a coded result to an Observation: the steps that FHIR and HL7 v2 share."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import reduce

from app.feeds.codes import mdc_number
from app.feeds.items import Item
from app.feeds.site import Site
from app.ingest.records import BOUNDS, Flag, Observation, Rank, Retraction, Version
from model.errors import InputError
from model.readings.measures import Measure, gcs_total
from model.readings.signals import CATALOGUE
from model.readings.units import infer_unit, knows_unit
from model.tables.numbers import is_absent, parse_value
from model.tables.written import Value, take_apart

# What devices send for "no reading": round negatives, and the ends of their integers.
_PLACEHOLDERS = {-99, -99.9, -100, -999, -999.9, -9999, -32767, -32768, 32767, 65535, 8388607}


@dataclass(frozen=True)
class Quantity:
    """`units` holds each spelling that the sender gave, the most trusted first.

    `answers` are the codes and words that may stand for the value, as "room air" does.
    """

    field: str
    text: str
    units: Sequence[str] = ()
    answers: Sequence[str] = ()
    comparator: str | None = None


@dataclass(frozen=True)
class Context:
    """All that an Observation needs beside its value."""

    patient_id: str
    time: datetime
    available_at: datetime | None
    identity: str
    version: Version
    time_repeated: bool = False
    arterial: bool = False
    period_hours: float | None = None


def read_values(
    measure: Measure, quantity: Quantity, site: Site, arterial: bool, period_hours: float | None
) -> list[Value]:
    if (answer := measure.answer(*quantity.answers)) is not None:
        return [(measure, answer, None)]
    dialect = site.dialect("")
    stated = [dialect.unit(unit) for unit in quantity.units if unit]
    spelled = (mdc_number(unit) or unit for unit in stated)
    unit = next((u for u in spelled if knows_unit(measure.signal, u)), stated[0] if stated else "")
    written = take_apart(measure, quantity.text, unit, dialect)

    def read(part: Measure, text: str) -> tuple[float, str | None]:
        number, comparator = parse_value(text, field=quantity.field)
        first = parse_value(written.numbers[0][1])[0]
        unit = None if part.gcs_part else written.unit or infer_unit(measure.signal, first)
        value = part.convert(number, unit, arterial=arterial, period_hours=period_hours)
        return value, quantity.comparator or comparator

    return written.values(read)


def is_placeholder(measure: Measure, quantity: Quantity, from_device: bool) -> bool:
    """Whether the value stands for "no reading", which no resending would mend."""
    if measure.answer(*quantity.answers) is not None:
        return False
    text, signal = quantity.text.partition("/")[0], CATALOGUE[measure.signal]
    if is_absent(quantity.text) or not any(map(str.isalnum, quantity.text)):
        return True
    try:
        number = parse_value(text)[0]
    except InputError:
        return False
    if number > 0:
        return number in _PLACEHOLDERS and signal.vital
    if from_device and signal.vital:
        return number < signal.storable[0]
    is_far_below = number < -98 and (from_device or signal.vital)
    return is_far_below or number in _PLACEHOLDERS or (number == -1 and signal.vital)


def add_value(item: Item, measure: Measure, quantity: Quantity, at: Context, site: Site) -> None:
    for part, value, bound in read_values(measure, quantity, site, at.arterial, at.period_hours):
        observation = Observation(
            patient_id=at.patient_id,
            signal=part.signal,
            value=value,
            time=at.time,
            available_at=at.available_at,
            identity=at.identity,
            source=item.source,
            version=at.version,
            flags=BOUNDS[bound] | (Flag.TIME_AMBIGUOUS if at.time_repeated else Flag.NONE),
        )
        if part.gcs_part:
            item.gcs_parts[part.gcs_part] = observation
        else:
            item.records.append(observation)


def retract_summed_gcs(item: Item, patient_id: str, time: datetime, version: Version) -> None:
    """A total made of separate results falls with any one of them."""
    item.records.append(Retraction(patient_id, _summed_identity(time), item.source, version, "gcs"))


def sum_gcs_parts(items: Sequence[Item]) -> None:
    """Turn the parts charted at one time into a total, unless the sender gave its own."""
    groups: defaultdict[tuple[str, datetime], list[Item]] = defaultdict(list)
    for item in items:
        for key in {(part.patient_id, part.time) for part in item.gcs_parts.values()}:
            groups[key].append(item)
    if not groups:
        return
    totals = {
        (record.patient_id, record.time)
        for item in items
        for record in item.records
        if isinstance(record, Observation) and record.signal == "gcs"
    }
    for key, group in groups.items():
        if key not in totals:
            _add_total(group)
        for item in group:
            if not item.records:
                item.skipped.append("counted in the coma score of the same time")


def _add_total(group: list[Item]) -> None:
    parts = {name: part for item in group for name, part in item.gcs_parts.items()}
    newest = reduce(lambda a, b: a if a.version.compare(b.version) > 0 else b, parts.values())
    try:
        total = gcs_total({name: part.value for name, part in parts.items()})
    except InputError as error:
        if newest.version.rank == Rank.CORRECTED:
            retract_summed_gcs(group[-1], newest.patient_id, newest.time, newest.version)
        for item in group:
            item.refuse(error)
        return
    known_from = [part.available_at for part in parts.values() if part.available_at]
    summed = replace(
        newest,
        value=total,
        available_at=max(known_from, default=None),
        identity=newest.identity if len(group) == 1 else _summed_identity(newest.time),
        flags=newest.flags | Flag.DERIVED,
    )
    group[-1].records.append(summed)


def _summed_identity(time: datetime) -> str:
    return f"gcs@{time.isoformat()}"
