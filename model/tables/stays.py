"""Stays from an observations file, with repeats and corrections treated as the service does."""

import gc
import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from model.errors import InputError
from model.readings.signals import CODES
from model.readings.stay import Readings, Stay
from model.readings.versions import VersionedStay
from model.tables.observations import ObservationReader, Refusal, Row
from model.tables.options import TableOptions
from model.tables.patients import PatientFacts
from model.tables.times import hours_since_epoch

_CAUSES_SHOWN = 10


@dataclass(frozen=True)
class StayFile:
    """Times are hours since the Unix epoch. `warnings` say what was left out, and why."""

    versions: dict[str, VersionedStay]
    patients: dict[str, PatientFacts]
    warnings: list[str]

    @property
    def stays(self) -> dict[str, Stay]:
        return {name: versions.latest() for name, versions in self.versions.items()}


def read_stays(path: Path, options: TableOptions | None = None) -> StayFile:
    """Raises InputError where anything is ambiguous, since one option would give another result."""
    values: defaultdict[str, _Values] = defaultdict(_Values)
    omissions = _Omissions()
    with reading(path) as data, _without_collecting():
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
    versions = {name: values[name].versions(patients[name]) for name in values}
    return StayFile(versions, patients, [f"{path.name}: {warning}" for warning in warnings])


@contextmanager
def reading(path: Path) -> Iterator[bytes]:
    """Yield a file's bytes, and put its name on whatever goes wrong with them."""
    try:
        yield path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Rows form no cycles, and looking through them for some would double the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Values:
    """One patient's rows of (signal, time, value, available, until), packed to spare memory."""

    def __init__(self) -> None:
        self._table = array("d")
        self._places_of: dict[tuple[str, str], tuple[int, ...]] = {}

    def add(self, row: Row) -> None:
        time = hours_since_epoch(row.time)
        known = hours_since_epoch(row.available_at) if row.available_at else -math.inf
        if row.id is not None:
            earlier = self._places_of.get((row.id, row.signal), ())
            if self._is_resent(earlier, time, row.value, known):
                return
            # A correction that gives no time of its own is taken to have held from the start.
            for start in earlier:
                self._table[start + 4] = min(self._table[start + 4], known)
            self._places_of[row.id, row.signal] = (*earlier, len(self._table))
        self._table.extend((CODES[row.signal], time, row.value, max(time, known), math.inf))

    def _is_resent(self, earlier: tuple[int, ...], time: float, value: float, known: float) -> bool:
        """An old value sent again corrects the current one, unless it is dated before it."""
        same = [at for at in earlier if tuple(self._table[at + 1 : at + 3]) == (time, value)]
        return bool(same) and (
            earlier[-1] in same or -math.inf < known < self._table[earlier[-1] + 3]
        )

    def versions(self, facts: PatientFacts) -> VersionedStay:
        signal, time, value, available, until = np.array(self._table).reshape(-1, 5).T
        readings = Readings(signal.astype(np.int64), time, value, available)
        return VersionedStay(facts.stay(readings), until)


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
