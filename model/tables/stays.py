"""Stays from an observations file, with repeats and corrections treated as the service does."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from model.errors import InputError
from model.signals import CODES
from model.stay import Readings, Stay
from model.tables.observations import ObservationReader, Refusal, Row
from model.tables.options import TableOptions
from model.tables.patients import PatientFacts
from model.tables.times import hours_since_epoch

_CAUSES_SHOWN = 10


@dataclass(frozen=True)
class StayFile:
    """Times are hours since the Unix epoch. `warnings` say what was left out, and why."""

    stays: dict[str, Stay]
    patients: dict[str, PatientFacts]
    warnings: list[str]


def read_stays(path: Path, options: TableOptions | None = None) -> StayFile:
    """Raises InputError where anything is ambiguous, since one option would give another result."""
    values: defaultdict[str, _Values] = defaultdict(_Values)
    omissions = _Omissions()
    with reading(path) as data:
        reader = ObservationReader(data, options or TableOptions())
        for item in reader:
            if isinstance(item, Refusal):
                if item.ambiguous:
                    raise InputError(f"line {item.line}: {item.reason}")
                omissions.add(item.line, f"left out: {item.reason}")
                continue
            values[item.patient_id].add(item)
            if item.time_repeated:
                omissions.add(item.line, "daylight saving repeats this hour: took the later one")
        warnings = omissions.sentences()
        if not values:
            raise InputError(f"no usable observations: {warnings[0] if warnings else 'no rows'}")
    if reader.layout.ignored:
        warnings.append(f"ignored the columns {', '.join(map(repr, reader.layout.ignored))}")
    patients = {name: reader.patients.get(name, PatientFacts()) for name in values}
    stays = {name: patients[name].stay(values[name].readings()) for name in values}
    return StayFile(stays, patients, [f"{path.name}: {warning}" for warning in warnings])


@contextmanager
def reading(path: Path) -> Iterator[bytes]:
    """Yield a file's bytes, and put its name on whatever goes wrong with them."""
    try:
        yield path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


class _Values:
    """One patient's rows of (signal, time, value, available), packed for files of millions."""

    def __init__(self) -> None:
        self._table = array("d")
        self._place_of: dict[tuple[str, str], int] = {}

    def add(self, row: Row) -> None:
        time = hours_since_epoch(row.time)
        available = max(time, hours_since_epoch(row.available_at)) if row.available_at else time
        entry = array("d", (CODES[row.signal], time, row.value, available))
        start = len(self._table)
        if row.id is not None:
            start = self._place_of.setdefault((row.id, row.signal), start)
            if tuple(self._table[start : start + 3]) == tuple(entry[:3]):
                return
        self._table[start : start + 4] = entry

    def readings(self) -> Readings:
        table = np.array(self._table).reshape(-1, 4)
        table = table[np.lexsort((table[:, 3], table[:, 2], table[:, 0], table[:, 1]))]
        is_first = np.append(True, (table[1:, :3] != table[:-1, :3]).any(axis=1))
        signal, time, value, available = table[is_first].T.copy()
        delayed = (available > time).any()
        return Readings(signal.astype(np.int64), time, value, available if delayed else None)


class _Omissions:
    """Counts by cause, so that a million bad rows make a few lines."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}

    def add(self, line: int, reason: str) -> None:
        cause = re.sub(r"-?\d[\d.e+-]*", "", reason)
        self._counts[cause] += 1
        self._first.setdefault(cause, f"line {line}: {reason}")

    def sentences(self) -> list[str]:
        commonest = self._counts.most_common(_CAUSES_SHOWN)
        sentences = [
            self._first[cause] + (f" (and {count - 1:,} more like it)" if count > 1 else "")
            for cause, count in commonest
        ]
        if others := self._counts.total() - sum(count for _, count in commonest):
            sentences.append(f"{others:,} more values were left out for other causes")
        return sentences
