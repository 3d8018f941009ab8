"""Records from the body of a CSV request."""

from dataclasses import dataclass, replace
from itertools import islice

from app.feeds.site import Site
from app.ingest.records import BOUNDS, Flag, Observation, PatientEvent, Record, Refusal, StayFacts
from app.store.times import utc_now
from model.tables.observations import ObservationReader, Row, TooManyRowsError
from model.tables.options import TableOptions
from model.tables.patients import PatientFacts

MAX_ROWS = 100_000
MAX_VALUES = 200_000


@dataclass(frozen=True)
class CsvBatch:
    """`indexes` gives each record's row of data, from 0. It is None for a patient's facts."""

    indexes: list[int | None]
    records: list[Record]
    ignored_columns: tuple[str, ...]


def read_csv(body: bytes, options: TableOptions, site: Site) -> CsvBatch:
    options = replace(options, timezone=options.timezone or site.timezone)
    reader = ObservationReader(body, options, not_after=utc_now(), max_rows=MAX_ROWS)
    indexes: list[int | None] = []
    records: list[Record] = []
    for item in islice(reader, MAX_VALUES + 1):
        indexes.append(item.position)
        if isinstance(item, Row):
            records.append(_observation(item))
        else:
            records.append(Refusal(f"{item.reason} (line {item.line})"))
    if len(records) > MAX_VALUES:
        raise TooManyRowsError(MAX_VALUES, "values")
    for patient_id, patient in reader.patients.items():
        if facts := _stay_facts(patient):
            indexes.append(None)
            records.append(PatientEvent("update", patient_id, facts, adds_covariates=True))
    return CsvBatch(indexes, records, reader.layout.ignored)


def _observation(row: Row) -> Observation:
    observation = Observation(
        row.patient_id, row.signal, row.value, row.time, row.available_at, row.id
    )
    if row.comparator:
        observation.flags |= BOUNDS[row.comparator]
    if row.time_repeated:
        observation.flags |= Flag.TIME_AMBIGUOUS
    if row.derived:
        observation.flags |= Flag.DERIVED
    return observation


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
