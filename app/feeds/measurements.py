"""From a coded result to an Observation: the steps that FHIR and HL7 v2 share."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import reduce

from app.feeds import codes as known
from app.feeds.codes import Code, standard_key
from app.feeds.items import Item
from app.feeds.site import Site
from app.ingest.records import BOUNDS, Flag, Observation, Rank, Retraction, Version
from model.errors import InputError
from model.readings.measures import MEASURES, Measure, gcs_total
from model.readings.signals import CATALOGUE
from model.readings.units import infer_unit, knows_unit


@dataclass(frozen=True)
class Quantity:
    """`units` holds each spelling that the sender gave, the most trusted first."""

    value: float
    comparator: str | None
    units: Sequence[str]


@dataclass(frozen=True)
class Context:
    """All that an Observation needs beside its value."""

    patient_id: str
    time: datetime
    available_at: datetime | None
    identity: str
    version: Version
    time_repeated: bool = False
    arterial: bool | None = None
    period_hours: float | None = None


def find_measure(
    item: Item, codes: Sequence[Code], site: Site, arterial: bool | None = None
) -> Measure | None:
    """What any of the codes measures. With None, `item` is told why unless it is only a panel."""
    for code in codes:
        if local := site.local_code(code, item.source):
            if local.measure is None:
                item.skipped.append(f"the site file ignores {_shown(code)}")
            return local.measure
    keys = {standard_key(code): code for code in codes}
    for key in keys.keys() & known.LOOK_ALIKES.keys():
        item.unmapped.append(keys[key])
        item.skipped.append(f"{_shown(keys[key])} is {known.LOOK_ALIKES[key]}, which is not used")
        return None
    mapped = [key for key in keys if key in known.STANDARD]
    if mapped == [known.ANY_SATURATION] and arterial is not None:
        return MEASURES["sao2"]
    measures = [known.STANDARD[key] for key in mapped]
    if len({(measure.signal, measure.gcs_part) for measure in measures}) > 1:
        raise InputError(f"code: {' and '.join(repr(code) for _, code in mapped)} disagree")
    if measures:
        return min(measures, key=lambda measure: (measure.any_blood, not measure.period_hours))
    if unknown := [code for key, code in keys.items() if key not in known.PANELS]:
        item.unmapped += unknown
        item.skipped.append(f"no signal is mapped to {', '.join(map(_shown, unknown[:5]))}")
    return None


def answered(measure: Measure, *texts: str) -> Quantity | None:
    value = measure.answer(*texts)
    return None if value is None else Quantity(value, None, (CATALOGUE[measure.signal].unit,))


def add_value(item: Item, measure: Measure, quantity: Quantity, at: Context, site: Site) -> None:
    unit = None if measure.gcs_part else _unit(measure, quantity, site)
    value = measure.convert(
        quantity.value, unit, arterial=at.arterial, period_hours=at.period_hours
    )
    flags = BOUNDS[quantity.comparator] | (Flag.TIME_AMBIGUOUS if at.time_repeated else Flag.NONE)
    observation = Observation(
        patient_id=at.patient_id,
        signal=measure.signal,
        value=value,
        time=at.time,
        available_at=at.available_at,
        identity=at.identity,
        source=item.source,
        version=at.version,
        flags=flags,
    )
    if measure.gcs_part:
        item.gcs_parts[measure.gcs_part] = observation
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


def _unit(measure: Measure, quantity: Quantity, site: Site) -> str:
    stated = [site.units.get(unit, unit) for unit in quantity.units if unit]
    if not stated:
        return measure.unit or infer_unit(measure.signal, quantity.value)
    return next((unit for unit in stated if knows_unit(measure.signal, unit)), stated[0])


def _shown(code: Code) -> str:
    return f"{code.code[:80]} ({code.system[:80]})" if code.system else code.code[:80]
