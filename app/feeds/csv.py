"""Records from the body of a CSV request."""

from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import Any

from app.feeds.batch import Batch
from app.feeds.items import Excerpt, Item, let_pass
from app.feeds.site import CSV, Site
from app.ingest.records import BOUNDS, Flag, Observation, PatientEvent, Record, Refusal, StayFacts
from app.store.times import utc_now
from model.tables.observations import ObservationReader, Row, TooManyRowsError
from model.tables.options import TableOptions
from model.tables.patients import PatientFacts

MAX_ROWS = 100_000
MAX_VALUES = 200_000


def read_csv(
    body: bytes,
    options: TableOptions,
    site: Site,
    unit_cells: dict[int, list[str]] | None = None,
    *,
    needs_signal: bool = True,
) -> Batch:
    reader = ObservationReader(
        body,
        replace(options, timezone=options.timezone or site.sender(CSV).timezone or site.timezone),
        not_after=utc_now(),
        max_rows=MAX_ROWS,
        dialect=site.dialect(CSV),
        unit_cells=unit_cells,
        needs_signal=needs_signal,
    )
    indexes: list[int | None] = []
    records: list[Record] = []
    for item in islice(reader, MAX_VALUES + 1):
        indexes.append(item.position)
        if isinstance(item, Row):
            value = Observation(
                item.patient_id, item.signal, item.value, item.time, item.available_at, item.id
            )
            if item.comparator or item.time_repeated or item.derived:
                value.flags = _flags(item)
            records.append(value)
        else:
            records.append(Refusal(f"{item.reason} (line {item.line})", item.gap is not None))
    if len(records) > MAX_VALUES:
        raise TooManyRowsError(MAX_VALUES, "values")
    leftovers = reader.leftovers
    if not records and leftovers.unknown_columns:
        names = ", ".join(repr(gap.term.code[:40]) for gap in islice(leftovers.unknown_columns, 10))
        indexes.append(0)
        records.append(Refusal(f"signal: the only values are under unknown names: {names}", True))
    for patient_id, patient in reader.patients.items():
        if facts := _stay_facts(patient):
            indexes.append(None)
            records.append(PatientEvent("update", patient_id, facts, adds_covariates=True))
    batch = Batch(indexes, records, notices=[let_pass(doubt) for doubt in reader.doubts])
    batch.ignored_columns, batch.unknown_columns = reader.layout.ignored, leftovers.unknown_columns
    units = [(at, sorted(cells)) for at, cells in reader.unit_cells.items()]
    for patient_id, gaps in leftovers.gaps.items():
        content = {"table": leftovers.table(patient_id), "decimal": reader.decimal, "units": units}
        batch.excerpts.append(Excerpt(patient_id, "", content, gaps.total()))
        batch.gaps.update(gaps)
    return batch


def reread(patient_id: str, content: dict[str, Any], site: Site, now: datetime) -> list[Item]:
    options = TableOptions(decimal=content["decimal"], encoding="utf-8")
    table = content["table"].encode(errors="replace")
    return read_csv(table, options, site, dict(content["units"])).as_items()


def _flags(row: Row) -> Flag:
    repeated = Flag.TIME_AMBIGUOUS if row.time_repeated else Flag.NONE
    return BOUNDS[row.comparator] | repeated | (Flag.DERIVED if row.derived else Flag.NONE)


def _stay_facts(patient: PatientFacts) -> StayFacts:
    facts = StayFacts()
    if patient.admitted_at:
        facts["admitted_at"] = patient.admitted_at
    if patient.age is not None:
        facts["age"] = patient.age
    if patient.sex:
        facts["sex"] = patient.sex
    if patient.covariates:
        facts["covariates"] = dict(patient.covariates)
    return facts
