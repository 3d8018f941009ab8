"""A hospital's own cohort: observations.csv, with outcomes.csv and patients.csv if it has them."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from model.cohorts.cohort import Case, Cohort
from model.errors import InputError
from model.events.outcome import Outcome
from model.readings.signals import SIGNALS
from model.readings.stay import LEAD_IN_HOURS, Readings, Stay
from model.tables.cells import CellReader
from model.tables.columns import PATIENT_ROLES, find_roles, header_zones
from model.tables.numbers import is_absent, parse_value
from model.tables.options import AmbiguousError, TableOptions
from model.tables.patients import PatientFacts, truth
from model.tables.sheet import open_sheet
from model.tables.stays import read_stays, reading
from model.tables.times import hours_since_epoch

_OUTCOME_ROLES = {
    "patient_id": PATIENT_ROLES["patient_id"],
    "timezone": PATIENT_ROLES["timezone"],
    "event_time": "eventtime onsettime onset time",
    "event": "event label outcome",
    "event_after": "eventafter",
    "followed_until": "followeduntil dischargedat",
}
_PATIENT_ROLES = PATIENT_ROLES | {"site": "site hospital"}
# Facts about a stay that give its outcome away, and so must not become covariates.
_HINDSIGHT = re.compile(r"discharg|death|died|outcome|label|event|onset|follow|length_of|^los$")


@dataclass(frozen=True)
class _Record:
    """A row of a table with one row a patient."""

    line: int
    cells: Mapping[str, str]
    reader: CellReader

    @property
    def zone(self) -> str:
        return self.cells.get("timezone", "")

    def instant(self, name: str) -> datetime:
        return self.reader.time(self.cells[name], name, self.zone).instant

    def hours(self, role: str) -> float | None:
        return (
            None if is_absent(self.cells.get(role, "")) else hours_since_epoch(self.instant(role))
        )


def read_site_csv(
    source: Path,
    options: TableOptions | None = None,
    *,
    event: str = "sepsis",
    warn: Callable[[str], None] = lambda _: None,
) -> Cohort:
    """Read a folder, or one observations file. Without outcomes the cohort is unlabelled."""
    options = options or TableOptions()
    observations = _find(source, "observations") if source.is_dir() else source
    if observations is None:
        raise InputError(f"{source} holds no observations.csv.")
    file = read_stays(observations, options)
    for warning in file.warnings:
        warn(warning)
    sites: dict[str, str] = {}
    if path := _find(source, "patients"):
        sites = _read_patients(path, options, file.patients, event, warn)
    cases = [
        _case(name, readings, file.patients[name], sites.get(name, ""))
        for name, readings in sorted(_since_lead_in(file.stays, file.patients, warn).items())
    ]
    if path := _find(source, "outcomes"):
        cases = _with_outcomes(path, options, cases, warn)
    else:
        warn("no outcomes.csv: the cohort is unlabelled, which is enough to tune an alert budget")
    measured = {code for case, _ in cases for code in set(case.stay.readings.signal.tolist())}
    return Cohort(
        cases=tuple(case for case, _ in cases),
        event=event,
        source="csv",
        credit="The site's own records.",
        signals=tuple(SIGNALS[code].name for code in sorted(measured)),
        covariates=tuple(sorted({name for case, _ in cases for name in case.stay.covariates})),
        milestones=tuple(sorted({name for case, _ in cases for name in case.stay.milestones})),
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


def _records(
    data: bytes, options: TableOptions, roles: Mapping[str, str], required: list[str]
) -> Iterator[tuple[str, _Record]]:
    """Each patient's row, with columns under their role or else their own name in snake case."""

    def lacks(header: list[str]) -> list[str]:
        return [role for role in required if role not in find_roles(header, roles)]

    sheet = open_sheet(data, options.encoding, lacks)
    names = [re.sub(r"\W+", "_", name.lower()).strip("_") for name in sheet.header]
    positions = find_roles(sheet.header, roles)
    for role, position in positions.items():
        names[position] = role
    every_cell = {cell for _, cells in sheet.rows() for cell in cells}
    reader = CellReader(
        sheet, options, every_cell, every_cell, header_zones(sheet.header, positions)
    )
    seen: dict[str, list[str]] = {}
    for line, cells in sheet.rows():
        row = {name: cell for name, cell in zip(names, cells, strict=False) if name}
        try:
            sheet.check_width(cells)
            patient_id = sheet.identifier(row.pop("patient_id"), "patient_id")
            if row.get("site"):
                row["site"] = sheet.identifier(row["site"], "site")
            if seen.setdefault(patient_id, cells) != cells:
                raise InputError(f"{patient_id!r} has two rows; give each stay its own id")
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        yield patient_id, _Record(line, row, reader)


def _read_patients(
    path: Path,
    options: TableOptions,
    patients: Mapping[str, PatientFacts],
    event: str,
    warn: Callable[[str], None],
) -> dict[str, str]:
    """Add the file's facts to `patients`, and return each one's site."""
    with reading(path) as data:
        records = dict(_records(data, options, _PATIENT_ROLES, ["patient_id"]))
        if not records.keys() & patients.keys():
            raise InputError("none of its patient ids is among the observations'")
        if missing := sorted(patients.keys() - records.keys()):
            counts = f"{len(missing):,} of {len(patients):,}"
            warn(f"{path.name}: no row for {counts} patients, such as {missing[0]!r}")
        for name in next(iter(records.values())).cells:
            if name in ("site", "timezone"):
                continue
            cells = {record.cells[name] for record in records.values()}
            if _HINDSIGHT.search(name) or event in name:
                warn(f"{path.name}: ignored the column {name!r}, which would leak the outcome")
            elif name in _PATIENT_ROLES or name.endswith("_at") or any(map(_is_number, cells)):
                _learn_column(name, records, patients)
            else:
                warn(f"{path.name}: ignored the column {name!r}, which holds no numbers")
    return {name: record.cells.get("site", "") for name, record in records.items()}


def _learn_column(
    name: str, records: Mapping[str, _Record], patients: Mapping[str, PatientFacts]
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


def _with_outcomes(
    path: Path, options: TableOptions, cases: list[tuple[Case, float]], warn: Callable[[str], None]
) -> list[tuple[Case, float]]:
    labelled = []
    with reading(path) as data:
        records = dict(_records(data, options, _OUTCOME_ROLES, ["patient_id", "event_time"]))
        if missing := [case.id for case, _ in cases if case.id not in records]:
            raise InputError(
                f"no row for {len(missing):,} of {len(cases):,} patients, such as {missing[0]!r};"
                " a stay without the event needs a row with an empty event_time"
            )
        for case, origin in cases:
            try:
                outcome = _outcome(records[case.id], origin, case.end)
            except InputError as error:
                raise InputError(f"line {records[case.id].line}: {error}") from None
            end = min(case.end, outcome.earliest) if outcome.kind == "right" else case.end
            if outcome.latest > case.start <= end:
                labelled.append((replace(case, outcome=outcome, end=end), origin))
        if not labelled:
            raise InputError("every event or end of follow-up precedes its stay's first reading")
    if over := len(cases) - len(labelled):
        warn(f"{path.name}: left out {over:,} stays whose outcome precedes their first reading")
    if unmatched := len(records) - len(cases):
        warn(f"{path.name}: left out {unmatched:,} patients who have no observations")
    return labelled


def _outcome(record: _Record, origin: float, last_reading: float) -> Outcome:
    time, after, until = (
        None if (hours := record.hours(role)) is None else round(hours - origin, 9)
        for role in ("event_time", "event_after", "followed_until")
    )
    flag = record.cells.get("event", "")
    happened = float(flag[0]) if re.fullmatch(r"[01](?:[.,]0+)?", flag) else truth(flag)
    if happened is None and not is_absent(flag):
        raise InputError(f"event: {flag[:40]!r} is not 1 or 0")
    if happened and time is None:
        raise InputError("event_time: missing, though the event happened")
    if time is None or happened == 0:
        free_until = next(t for t in (time, after, until, last_reading) if t is not None)
        return Outcome("right", free_until, math.inf)
    if after is None or after == time:
        return Outcome("observed", time, time)
    if after > time:
        raise InputError("event_after: later than event_time")
    return Outcome("interval", after, time)
