"""A hospital's own cohort: observations.csv, with outcomes.csv and patients.csv if it has them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from model.cohorts.cohort import Case, Cohort
from model.cohorts.site_outcomes import read_outcomes
from model.cohorts.site_records import Record, one_each, read_records, snake_case
from model.errors import InputError
from model.readings.signals import SIGNALS
from model.readings.stay import LEAD_IN_HOURS, Readings, Stay
from model.tables.columns import PATIENT_ROLES
from model.tables.numbers import is_absent, parse_value
from model.tables.options import AmbiguousError, TableOptions
from model.tables.patients import PatientFacts, truth
from model.tables.stays import read_stays, reading
from model.tables.times import hours_since_epoch

_PATIENT_ROLES = PATIENT_ROLES | {"site": "site hospital"}
# Facts about a stay that give its outcome away, and so must not become covariates.
_HINDSIGHT = re.compile(r"discharg|death|died|outcome|label|event|onset|follow|length_of|^los$")


def read_site_csv(
    source: Path,
    options: TableOptions | None = None,
    *,
    event: str = "sepsis",
    warn: Callable[[str], None] = lambda _: None,
) -> Cohort:
    """Read a folder, or one observations file. Without outcomes the cohort is unlabelled.

    `event` is what outcomes without names record. Among named ones it comes first, if it is there.
    """
    options = options or TableOptions()
    observations = _find(source, "observations") if source.is_dir() else source
    if observations is None:
        raise InputError(f"{source} holds no observations.csv.")
    file = read_stays(observations, options)
    for warning in file.warnings:
        warn(warning)
    path = _find(source, "outcomes")
    outcomes = read_outcomes(path, options, event) if path else None
    events = outcomes.events if outcomes else (event,)
    sites: dict[str, str] = {}
    if path := _find(source, "patients"):
        sites = _read_patients(path, options, file.patients, events, warn)
    placed = [
        _case(name, readings, file.patients[name], sites.get(name, ""))
        for name, readings in sorted(_since_lead_in(file.stays, file.patients, warn).items())
    ]
    if outcomes is None:
        warn("no outcomes.csv: only the events that the chart defines can be labelled")
    cases = outcomes.label(placed, warn) if outcomes else [case for case, _ in placed]
    measured = {code for case in cases for code in set(case.stay.readings.signal.tolist())}
    return Cohort(
        cases=tuple(cases),
        event=events[0],
        other_events=events[1:],
        source="csv",
        credit="The site's own records.",
        signals=tuple(SIGNALS[code].name for code in sorted(measured)),
        covariates=tuple(sorted({name for case in cases for name in case.stay.covariates})),
        milestones=tuple(sorted({name for case in cases for name in case.stay.milestones})),
    )


def _find(folder: Path, stem: str) -> Path | None:
    names = {f"{stem}.{suffix}" for suffix in ("csv", "tsv", "txt")}
    found = sorted(path for path in folder.glob("*") if path.name.lower() in names)
    if len(found) > 1:
        raise InputError(f"{folder} holds both {found[0].name} and {found[1].name}.")
    return found[0] if found else None


def _since_lead_in(
    stays: Mapping[str, Stay], patients: Mapping[str, PatientFacts], warn: Callable[[str], None]
) -> dict[str, Readings]:
    """A model must learn from the readings that the service will give it."""
    kept, left_out = {}, 0
    for name, stay in stays.items():
        readings = stay.readings
        if admitted_at := patients[name].admitted_at:
            start = hours_since_epoch(admitted_at) - LEAD_IN_HOURS
            readings = readings.select(readings.time >= start)
        left_out += len(stay.readings) - len(readings)
        if len(readings):
            kept[name] = readings
    too_early = f"more than {LEAD_IN_HOURS} hours before their stay's admitted_at"
    if not kept:
        raise InputError(f"All readings are from {too_early}.")
    if left_out:
        warn(f"left out {left_out:,} readings from {too_early}")
    return kept


def _case(name: str, readings: Readings, facts: PatientFacts, site: str) -> tuple[Case, float]:
    """The case, and its hour zero in hours since the epoch: admission, or the first reading."""
    origin = hours_since_epoch(facts.admitted_at) if facts.admitted_at else readings.time.min()
    available = None if readings.available is None else (readings.available - origin).round(9)
    readings = replace(readings, time=(readings.time - origin).round(9), available=available)
    start = max(0.0, float(readings.time.min()))
    end = max(start, float(readings.time.max()))
    return Case(name, facts.stay(readings, origin), start, end, None, site), float(origin)


def _read_patients(
    path: Path,
    options: TableOptions,
    patients: Mapping[str, PatientFacts],
    events: Sequence[str],
    warn: Callable[[str], None],
) -> dict[str, str]:
    """Add the file's facts to `patients`, and return each one's site."""
    with reading(path) as data:
        records = one_each(read_records(data, options, _PATIENT_ROLES, ["patient_id"]))
        if not records.keys() & patients.keys():
            raise InputError("none of its patient ids is among the observations'")
        if missing := sorted(patients.keys() - records.keys()):
            counts = f"{len(missing):,} of {len(patients):,}"
            warn(f"{path.name}: no row for {counts} patients, such as {missing[0]!r}")
        for name in next(iter(records.values())).cells:
            if name in ("site", "timezone"):
                continue
            cells = {record.cells[name] for record in records.values()}
            if _HINDSIGHT.search(name) or any(_speaks_of(name, event) for event in events):
                warn(f"{path.name}: ignored the column {name!r}, which would leak the outcome")
            elif name in _PATIENT_ROLES or name.endswith("_at") or any(map(_is_number, cells)):
                _learn_column(name, records, patients)
            else:
                warn(f"{path.name}: ignored the column {name!r}, which holds no numbers")
    return {name: record.cells.get("site", "") for name, record in records.items()}


def _speaks_of(column: str, event: str) -> bool:
    # A short name such as MI must begin a word, or `admitted_at` would be taken for it.
    word = snake_case(event)
    return bool(word) and (word if len(word) > 2 else f"_{word}") in f"_{column}"


def _learn_column(
    name: str, records: Mapping[str, Record], patients: Mapping[str, PatientFacts]
) -> None:
    for patient_id, record in records.items():
        facts, cell = patients.get(patient_id), record.cells[name]
        if facts is None or is_absent(cell):
            continue
        try:
            if name.endswith("_at") and name != "admitted_at":
                facts.milestones[name.removesuffix("_at")] = record.instant(name)
            else:
                facts.learn(name, cell, record.reader, record.zone)
        except InputError as error:
            raise InputError(f"line {record.line}: {error}") from None


def _is_number(cell: str) -> bool:
    try:
        parse_value(cell)
    except InputError as error:
        return isinstance(error, AmbiguousError) or truth(cell) is not None
    return True
