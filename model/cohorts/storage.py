"""A cohort on disk: a folder with cohort.json, cases.parquet and readings.parquet.

Readings are stored in the order of their cases, and name their signals, so that the catalogue can
grow without changing what an old cohort means. Version 2 adds further events. A cohort with one
event is still written as version 1, which every release opens.
"""

import hashlib
import json
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from model.cohorts.cohort import Case, Cohort
from model.errors import InputError
from model.events.outcome import Outcome
from model.files import staged_folder
from model.readings.signals import CODES
from model.readings.stay import Readings, Stay

FORMAT = "wardwatch-cohort"
VERSION = 2

_MANIFEST = "cohort.json"
_CASES = "cases.parquet"
_READINGS = "readings.parquet"
_CASE_SCHEMA: dict[str, Any] = {
    "id": pl.String,
    "site": pl.String,
    "start": pl.Float64,
    "end": pl.Float64,
    "admitted_at": pl.Float64,
    "outcome": pl.String,
    "earliest": pl.Float64,
    "latest": pl.Float64,
    "covariates": pl.String,
    "milestones": pl.String,
    "readings": pl.Int64,
}


def save_cohort(cohort: Cohort, folder: Path | str) -> None:
    """Write `cohort` to `folder`, replacing any cohort there."""
    if not cohort.cases:
        raise InputError("The cohort has no stays, so nothing was written.")
    with staged_folder(Path(folder)) as staging:
        rows = [_case_row(case) for case in cohort.cases]
        cases = pl.DataFrame(rows, schema=_CASE_SCHEMA, orient="row")
        if cohort.other_events:
            others = [_other_outcomes(case) for case in cohort.cases]
            cases = cases.with_columns(other_outcomes=pl.Series(others))
        cases.write_parquet(staging / _CASES)
        _readings_table(cohort).write_parquet(staging / _READINGS)
        manifest = {
            "format": FORMAT,
            "version": VERSION if cohort.other_events else 1,
            "event": cohort.event,
            **({"other_events": cohort.other_events} if cohort.other_events else {}),
            "source": cohort.source,
            "credit": cohort.credit,
            "signals": cohort.signals,
            "covariates": cohort.covariates,
            "milestones": cohort.milestones,
            "trusted_hours": cohort.trusted_hours,
            "event_free_after_end": cohort.event_free_after_end,
            "sha256": {
                name: _digest((staging / name).read_bytes()) for name in (_CASES, _READINGS)
            },
        }
        (staging / _MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")


def load_cohort(folder: Path | str) -> Cohort:
    folder = Path(folder)
    if not (folder / _MANIFEST).is_file():
        raise InputError(f"{folder} is not a cohort: build one with `wardwatch cohort`.")
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        if manifest["format"] != FORMAT or manifest["version"] not in range(1, VERSION + 1):
            raise InputError(f"{folder} is in a cohort format that this release cannot read.")
        cases, readings = (
            _read_table(folder / name, manifest["sha256"][name]) for name in (_CASES, _READINGS)
        )
        return Cohort(
            cases=_cases(cases, readings),
            event=manifest["event"],
            source=manifest["source"],
            credit=manifest["credit"],
            signals=tuple(manifest["signals"]),
            covariates=tuple(manifest["covariates"]),
            milestones=tuple(manifest["milestones"]),
            trusted_hours=manifest["trusted_hours"],
            event_free_after_end=manifest["event_free_after_end"],
            other_events=tuple(manifest.get("other_events", ())),
        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / _MANIFEST} is damaged: build the cohort again.") from None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read_table(path: Path, digest: str) -> pl.DataFrame:
    content = path.read_bytes()
    if _digest(content) != digest:
        raise InputError(f"{path} has changed since the cohort was built: build it again.")
    return pl.read_parquet(content)


def _case_row(case: Case) -> tuple[object, ...]:
    outcome, stay = case.outcome, case.stay
    return (
        case.id,
        case.site,
        case.start,
        case.end,
        stay.admitted_at,
        *((outcome.kind, outcome.earliest, outcome.latest) if outcome else (None, None, None)),
        json.dumps({name: float(value) for name, value in stay.covariates.items()}),
        json.dumps({name: float(time) for name, time in stay.milestones.items()}),
        len(stay.readings),
    )


def _other_outcomes(case: Case) -> str:
    return json.dumps({event: astuple(outcome) for event, outcome in case.other_outcomes.items()})


def _readings_table(cohort: Cohort) -> pl.DataFrame:
    parts = [case.stay.readings for case in cohort.cases]
    names = pl.Series("signal", list(CODES), dtype=pl.Enum(list(CODES)))
    columns = {
        "signal": names.gather(np.concatenate([part.signal for part in parts])),
        "time": np.concatenate([part.time for part in parts], dtype=float),
        "value": np.concatenate([part.value for part in parts], dtype=float),
    }
    if any(part.available is not None for part in parts):
        columns["available"] = np.concatenate(
            [part.time if part.available is None else part.available for part in parts], dtype=float
        )
    return pl.DataFrame(columns)


def _cases(cases: pl.DataFrame, readings: pl.DataFrame) -> tuple[Case, ...]:
    names = readings["signal"].dtype.categories.to_list()  # type: ignore[attr-defined]
    codes = np.array([CODES.get(name, -1) for name in names], dtype=np.int64)
    signal = codes[readings["signal"].to_physical().to_numpy()]
    if (signal < 0).any():
        unknown = readings["signal"][int(signal.argmin())]
        raise InputError(f"The cohort holds {unknown}, a signal that this release does not know.")
    time, value = (readings[name].to_numpy(writable=True) for name in ("time", "value"))
    available = readings["available"].to_numpy(writable=True) if "available" in readings else None

    loaded, stop = [], 0
    for row in cases.iter_rows(named=True):
        own = slice(stop, stop := stop + row["readings"])
        stay = Stay(
            Readings(
                signal[own], time[own], value[own], None if available is None else available[own]
            ),
            row["admitted_at"],
            json.loads(row["covariates"]),
            json.loads(row["milestones"]),
        )
        kind = row["outcome"]
        outcome = Outcome(kind, row["earliest"], row["latest"]) if kind else None
        others = {
            event: Outcome(*own)
            for event, own in json.loads(row.get("other_outcomes", "{}")).items()
        }
        loaded.append(Case(row["id"], stay, row["start"], row["end"], outcome, row["site"], others))
    return tuple(loaded)
