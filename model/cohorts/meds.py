"""Streams first ICU stays out of MEDS files, holding only the events that the cohort needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from model.cohorts.mimic_codes import DIAGNOSES, concepts_of
from model.errors import InputError
from model.numerics.arrays import Floats

# Antibiotics, fluids and organ failure count from this long before the ICU.
LOOKBACK_HOURS = 48.0

_BOUNDARIES = "^(ICU_ADMISSION|ICU_DISCHARGE|HOSPITAL_DISCHARGE|MEDS_BIRTH|MEDS_DEATH|GENDER)"


@dataclass(frozen=True)
class IcuStay:
    """Times are hours since ICU admission. `events` holds each concept's times and values."""

    subject: str
    hours: float
    age: float | None
    male: bool | None
    events: dict[str, tuple[Floats, Floats]]


def first_icu_stays(source: Path) -> Iterator[IcuStay]:
    """One stay a patient, so that no split by stay has a patient on both sides."""
    try:
        events = pl.concat([_scan(path) for path in _shards(source)], how="vertical_relaxed")
        stays = _bounds(events)
        if stays.is_empty():
            raise InputError(f"{source} holds no ICU_ADMISSION followed by an ICU_DISCHARGE.")
        wanted = _wanted_events(events, stays)
    except (pl.exceptions.PolarsError, OSError):
        raise InputError(f"{source} is damaged or is not MEDS data in Parquet.") from None

    counts = dict(wanted.group_by("subject").len().iter_rows())
    stop = 0
    for subject, hours, age, male in stays.select("subject", "hours", "age", "male").iter_rows():
        own = wanted[stop : (stop := stop + counts.get(subject, 0))]
        concept, time, value = (own[name].to_numpy() for name in ("concept", "hour", "value"))
        # Values are stored in single precision, where 1.3 is 1.2999999523.
        value = np.round(value.astype(float), 4)
        found = {name: (time[concept == name], value[concept == name]) for name in set(concept)}
        yield IcuStay(str(subject), hours, age, male, found)


def _shards(source: Path) -> list[Path]:
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    if not source.is_dir():
        return [source]
    # A MEDS root keeps its events under data/, beside metadata and the stages that built them.
    folder = source / "data" if (source / "data").is_dir() else source
    shards = [
        path
        for path in sorted(folder.rglob("*.parquet"))
        if not any(part[0] == "." or part == "metadata" for part in path.relative_to(folder).parts)
    ]
    if not shards:
        raise InputError(f"{source} holds no .parquet files.")
    return shards


def _scan(path: Path) -> pl.LazyFrame:
    table = pl.scan_parquet(path, glob=False)
    schema = table.collect_schema()
    number = "value" if "numeric_value" not in schema and "value" in schema else "numeric_value"
    if missing := [name for name in ("subject_id", "time", "code", number) if name not in schema]:
        raise InputError(f"{path} is not MEDS data: it has no {' or '.join(missing)} column.")
    if schema["time"] != pl.Datetime:
        raise InputError(f"{path} is not MEDS data: its time column does not hold timestamps.")
    return table.select(
        subject="subject_id",
        time=pl.col("time").dt.cast_time_unit("us"),
        code=pl.col("code").cast(pl.String),
        value=pl.col(number).cast(pl.Float32),
    )


def _hours_to(time: pl.Expr) -> pl.Expr:
    return (time - pl.col("admitted")).dt.total_seconds() / 3600


def _bounds(events: pl.LazyFrame) -> pl.DataFrame:
    time, code = pl.col("time"), pl.col("code")
    admitted = time.filter(code.str.starts_with("ICU_ADMISSION")).min()

    def first_after(prefix: str) -> pl.Expr:
        return time.filter(code.str.starts_with(prefix) & (time > admitted)).min()

    return (
        events.filter(code.str.contains(_BOUNDARIES))
        .collect(engine="streaming")
        .group_by("subject")
        .agg(
            admitted=admitted,
            left=first_after("ICU_DISCHARGE"),
            died=first_after("MEDS_DEATH"),
            discharged=first_after("HOSPITAL_DISCHARGE"),
            born=time.filter(code == "MEDS_BIRTH").min(),
            male=(code == "GENDER//M").filter(code.is_in(["GENDER//M", "GENDER//F"])).first(),
        )
        .drop_nulls(["admitted", "left"])
        .with_columns(
            hours=_hours_to(pl.min_horizontal("left", "died")),
            diagnosed=_hours_to(pl.coalesce("discharged", "left")),
            age=(-_hours_to(pl.col("born")) / (24 * 365.25)).floor(),
        )
        .sort("subject")
    )


def _wanted_events(events: pl.LazyFrame, stays: pl.DataFrame) -> pl.DataFrame:
    codes = events.select("code").drop_nulls().unique().collect(engine="streaming")["code"]
    pairs = [(code, concept) for code in codes for concept in concepts_of(code)]
    names = pl.Enum(sorted({concept for _, concept in pairs} | set(DIAGNOSES)))
    meanings = pl.LazyFrame(pairs, schema={"code": pl.String, "concept": names}, orient="row")
    hour = pl.col("hour")
    # Diagnoses are dated at hospital discharge, and those of earlier admissions count too.
    in_reach = (
        pl.when(pl.col("concept").is_in(DIAGNOSES))
        .then(hour <= pl.col("diagnosed"))
        .otherwise(hour.is_between(-LOOKBACK_HOURS, pl.col("hours")))
    )
    bounds = stays.lazy().select("subject", "admitted", "hours", "diagnosed")
    return (
        events.filter(pl.col("code").is_in(sorted({code for code, _ in pairs})))
        # Keeping the left order makes the small tables the ones that are held in memory.
        .join(meanings, on="code", maintain_order="left")
        .join(bounds, on="subject", maintain_order="left")
        .with_columns(hour=_hours_to(pl.col("time")))
        .filter(in_reach)
        .select("subject", "concept", "hour", "value")
        .collect(engine="streaming")
        .sort("subject", "hour", "value")
    )
