"""The PhysioNet/CinC 2019 sepsis challenge: one file a stay, one row an hour."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePath

import numpy as np

from model.cohorts.archives import archive_contents, is_archive
from model.cohorts.cohort import Case, Cohort
from model.cohorts.psv import Table, parse_table
from model.errors import InputError
from model.events.outcome import Outcome
from model.numerics.arrays import Floats, Ints
from model.readings.signals import CATALOGUE, CODES
from model.readings.stay import Readings, Stay

CREDIT = (
    "PhysioNet/Computing in Cardiology Challenge 2019: Reyna et al., "
    "doi:10.1097/CCM.0000000000004145 and doi:10.13026/v64v-d857 (CC BY 4.0 and ODbL 1.0). "
    "PhysioNet: Goldberger et al., Circulation 101(23), 2000."
)

# SepsisLabel turns 1 this long before onset.
LABEL_LEAD_HOURS = 6.0
# Records without sepsis are cut from this hour on, while septic ones run until onset.
TRUSTED_HOURS = 36.0

SIGNAL_OF_COLUMN = {
    "hr": "heart_rate",
    "o2sat": "spo2",
    "temp": "temperature",
    "sbp": "systolic_bp",
    "map": "mean_bp",
    "dbp": "diastolic_bp",
    "resp": "respiratory_rate",
    "etco2": "etco2",
    "baseexcess": "base_excess",
    "hco3": "bicarbonate",
    "fio2": "fio2",
    "ph": "ph",
    "paco2": "paco2",
    "sao2": "sao2",
    "ast": "ast",
    "bun": "bun",
    "alkalinephos": "alkaline_phosphatase",
    "calcium": "calcium",
    "chloride": "chloride",
    "creatinine": "creatinine",
    "bilirubindirect": "bilirubin_direct",
    "glucose": "glucose",
    "lactate": "lactate",
    "magnesium": "magnesium",
    "phosphate": "phosphate",
    "potassium": "potassium",
    "bilirubintotal": "bilirubin",
    "troponini": "troponin_i",
    "hct": "hematocrit",
    "hgb": "hemoglobin",
    "ptt": "ptt",
    "wbc": "wbc",
    "fibrinogen": "fibrinogen",
    "platelets": "platelets",
}

# Column: covariate, factor, and the limits outside which it counts as unknown.
_COVARIATES = {
    "age": ("age", 1.0, 0, 130),
    "gender": ("male", 1.0, 0, 1),
    "hospadmtime": ("hours_before_icu", -1.0, -1e5, 1e5),
    "unit1": ("medical_icu", 1.0, 0, 1),
    "unit2": ("surgical_icu", 1.0, 0, 1),
}
_COLUMNS = frozenset({*SIGNAL_OF_COLUMN, *_COVARIATES, "iculos", "sepsislabel"})
_LONGEST_STAY_HOURS = 100_000


@dataclass(frozen=True)
class Record:
    """One file: its case, its rows' times, and the values left out, by signal or column."""

    case: Case
    times: Floats
    dropped: Counter[str]


def read_record(path: Path, low_calcium: bool = True) -> Record:
    """`low_calcium` keeps values from 3 to 6 mg/dL, as `sepsis` and `sepsis-challenge` expect."""
    return parse_record(_read_bytes(path), path, low_calcium)


def read_case(path: Path) -> Case:
    return read_record(path, low_calcium=False).case


def read_cohort(source: Path, dropped: Counter[str] | None = None) -> Cohort:
    """Read a file, an archive, or a folder that holds either at any depth, in order of id.

    Values outside the catalogue's limits are left out, and counted by signal in `dropped`.
    """
    cases: dict[str, Case] = {}
    for path, content in _contents(source):
        record = parse_record(content, path)
        if record.case.id in cases:
            raise InputError(f"{source} holds the stay {record.case.id} twice.")
        cases[record.case.id] = record.case
        if dropped is not None:
            dropped.update(record.dropped)
    if not cases:
        raise InputError(f"{source} holds no .psv files of the 2019 challenge.")
    return Cohort(
        cases=tuple(cases[case_id] for case_id in sorted(cases)),
        event="sepsis",
        source="physionet2019",
        credit=CREDIT,
        signals=tuple(name for name in CATALOGUE if name in SIGNAL_OF_COLUMN.values()),
        covariates=tuple(name for name, *_ in _COVARIATES.values()),
        trusted_hours=TRUSTED_HOURS,
        event_free_after_end=True,
    )


def find_records(folder: Path) -> list[Path]:
    """The .psv files under `folder`, at any depth."""
    return sorted(path for path in folder.rglob("*") if _is_record(path))


def parse_record(content: bytes, path: PurePath, low_calcium: bool = False) -> Record:
    table = parse_table(content, path.name, _COLUMNS)
    times = table.column("iculos")
    if times is None or not SIGNAL_OF_COLUMN.keys() & table.columns:
        raise InputError(f"{path.name} lacks the columns of a 2019 challenge file.")
    if not (times[0] >= 0 and times[-1] <= _LONGEST_STAY_HOURS and (np.diff(times) > 0).all()):
        raise InputError(f"{path.name}: ICULOS must be hours in the ICU, and rise with each row.")
    times = times.copy()
    readings, dropped = _readings(table, times, low_calcium)
    dropped.update({f"unknown column {column[:40]}": len(times) for column in table.ignored})
    case = Case(
        id=path.stem,
        stay=Stay(readings, admitted_at=0.0, covariates=_covariates(table)),
        start=float(times[0]),
        end=float(times[-1]),
        outcome=_outcome(table, times, path.name),
        site=_site(path),
    )
    return Record(case, times, dropped)


@lru_cache(maxsize=8)
def _signal_columns(columns: tuple[str, ...]) -> tuple[list[int], Ints, Floats, Floats, Floats]:
    """Positions of the signals' columns, with their codes, unit factors and limits."""
    positions = [i for i, column in enumerate(columns) if column in SIGNAL_OF_COLUMN]
    signals = [CATALOGUE[SIGNAL_OF_COLUMN[columns[i]]] for i in positions]
    return (
        positions,
        np.array([CODES[signal.name] for signal in signals], dtype=np.int64),
        np.array([100.0 if signal.name == "fio2" else 1.0 for signal in signals]),
        np.array([signal.low for signal in signals], dtype=float),
        np.array([signal.high for signal in signals], dtype=float),
    )


def _readings(table: Table, times: Floats, low_calcium: bool) -> tuple[Readings, Counter[str]]:
    positions, codes, factor, low, high = _signal_columns(table.columns)
    given = table.values[:, positions]
    row, column = np.nonzero(~np.isnan(given))
    # Rounding keeps an FiO2 of 0.55 from becoming 55.00000000000001.
    value = (given[row, column] * factor[column]).round(9)
    kept = (value >= low[column]) & (value <= high[column])
    if not low_calcium:  # The column mixes in ionised results, in mg/dL and in mmol/L.
        kept &= (codes[column] != CODES["calcium"]) | (value >= CATALOGUE["calcium"].storable[0])
    dropped = Counter(SIGNAL_OF_COLUMN[table.columns[positions[i]]] for i in column[~kept])
    return Readings(codes[column[kept]], times[row[kept]], value[kept]), dropped


def _covariates(table: Table) -> dict[str, float]:
    """From the first row alone, so that no later row can change an earlier prediction."""
    known = {}
    for column, (name, factor, low, high) in _COVARIATES.items():
        values = table.column(column)
        if values is not None and low <= (value := factor * float(values[0]) + 0.0) <= high:
            known[name] = value
    return known


def _outcome(table: Table, times: Floats, name: str) -> Outcome | None:
    labels = table.column("sepsislabel")
    if labels is None or np.isnan(labels).all():
        return None
    if not ((labels == 0) | (labels == 1)).all():
        raise InputError(f"{name}: SepsisLabel must be 0 or 1 in every row.")
    if not labels.any():
        return Outcome("right", float(times[-1]), np.inf)
    onset = float(times[labels.argmax()]) + LABEL_LEAD_HOURS
    return Outcome("interval", 0.0, onset) if labels[0] else Outcome("observed", onset, onset)


def _site(path: PurePath) -> str:
    """The challenge numbers hospital A's stays from p000001 and hospital B's from p100001."""
    if path.parent.name.startswith("training_set"):
        return path.parent.name.removeprefix("training_set")
    if len(path.stem) == 7 and path.stem[2:].isdigit():
        return {"p0": "A", "p1": "B"}.get(path.stem[:2], "")
    return ""


def _is_record(path: PurePath) -> bool:
    return path.suffix.lower() == ".psv" and not path.name.startswith(".")


def _contents(source: Path) -> Iterator[tuple[PurePath, bytes]]:
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    paths = [source]
    if source.is_dir():
        # Archives count only where nothing is unpacked: beside their own files they are copies.
        paths = find_records(source) or _find_archives(source)
    for path in paths:
        if is_archive(path):
            yield from archive_contents(path, _is_record)
        else:
            yield path, _read_bytes(path)


def _find_archives(folder: Path) -> list[Path]:
    found = sorted(path for path in folder.rglob("*") if is_archive(path))
    return [path for path in found if not path.name.startswith(".")]


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
