"""A hospital's outcomes.csv: one event with a row a stay, or events named in an `event` column."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from model.cohorts.cohort import Case
from model.cohorts.site_records import Record, one_each, read_records
from model.errors import InputError
from model.events.outcome import Outcome
from model.tables.columns import PATIENT_ROLES
from model.tables.numbers import is_absent
from model.tables.options import TableOptions
from model.tables.patients import truth
from model.tables.stays import reading

_ROLES = {
    "patient_id": PATIENT_ROLES["patient_id"],
    "timezone": PATIENT_ROLES["timezone"],
    "event_time": "eventtime onsettime onset time",
    "event": "event",
    "label": "label outcome",
    "event_after": "eventafter",
    "followed_until": "followeduntil dischargedat",
}
# It has a letter, and nothing that suggests a formula, markup or a list of events.
_EVENT_NAME = re.compile(r"(?=.*[^\W\d_])\w[^<>;|*]{0,63}")


class _Row(NamedTuple):
    """Times are hours since the epoch. `event` is None in a row that only says how long."""

    event: str | None
    onset: tuple[float, float] | None
    free_until: float | None
    followed_until: float | None


@dataclass(frozen=True)
class Outcomes:
    """`onsets_only` says that the file is a list of named onsets, silent on the other stays."""

    name: str
    events: tuple[str, ...]
    rows: Mapping[str, Sequence[_Row]]
    onsets_only: bool

    def label(self, cases: Sequence[tuple[Case, float]], warn: Callable[[str], None]) -> list[Case]:
        """Each case comes with its hour zero."""
        missing = [case.id for case, _ in cases if case.id not in self.rows]
        counts = f"no row for {len(missing):,} of {len(cases):,} patients"
        if self.onsets_only and len(missing) == len(cases):
            raise InputError(f"{self.name}: none of its patient ids is among the observations'")
        if missing and self.onsets_only:
            warn(
                f"{self.name}: {counts}, who count as free of every event until their last reading"
            )
        elif missing:
            raise InputError(
                f"{self.name}: {counts}, such as {missing[0]!r}; a stay without the event needs a "
                "row with an empty event_time"
            )
        labelled = [own for case, origin in cases if (own := self._labelled(case, origin))]
        if not labelled:
            raise InputError(
                f"{self.name}: every event or end of follow-up precedes its stay's first reading"
            )
        if over := len(cases) - len(labelled):
            warn(f"{self.name}: left out {over:,} stays whose outcome precedes their first reading")
        if unmatched := len(self.rows) - len(cases) + len(missing):
            warn(f"{self.name}: left out {unmatched:,} patients who have no observations")
        return labelled

    def _labelled(self, case: Case, origin: float) -> Case | None:
        """A stay is unlabelled for an event whose outcome precedes its first reading."""
        outcomes, ends = {}, []
        for event in self.events:
            outcome = _outcome(self.rows.get(case.id, ()), event, origin, case.end)
            end = min(case.end, outcome.earliest) if outcome.kind == "right" else case.end
            if outcome.latest > case.start <= end:
                outcomes[event] = outcome
                ends.append(end)
        if not outcomes:
            return None
        first = outcomes.pop(self.events[0], None)
        return replace(case, outcome=first, other_outcomes=outcomes, end=max(ends))


def read_outcomes(path: Path, options: TableOptions, event: str) -> Outcomes:
    """`event` is what a file without names records. Among named ones it comes first."""
    rows = defaultdict(list)
    with reading(path) as data:
        records = list(read_records(data, options, _ROLES, ["patient_id", "event_time"]))
        cells = {_event_cell(record) for _, record in records}
        # Flags make it the column of one event, and a word among them is then a mistake.
        is_named = any(cells) and all(_flag(cell) is None for cell in cells)
        spellings = {cell.casefold(): cell for cell in sorted(cells) if cell} if is_named else {}
        for patient_id, record in records if is_named else one_each(records).items():
            try:
                name = _name(record, spellings) if is_named else event
                flag = "label" if is_named or "event" not in record.cells else "event"
                rows[patient_id].append(_row(record, name, flag))
            except InputError as error:
                raise InputError(f"line {record.line}: {error}") from None
    order = sorted(spellings, key=lambda name: (name != event.casefold(), name))
    onsets_only = is_named and all(row.onset for own in rows.values() for row in own)
    events = tuple(spellings[name] for name in order) or (event,)
    return Outcomes(path.name, events, dict(rows), onsets_only)


def _event_cell(record: Record) -> str:
    cell = unicodedata.normalize("NFKC", record.cells.get("event", ""))
    return "" if is_absent(cell) else " ".join(cell.split()).rstrip(".")


def _flag(cell: str) -> float | None:
    return float(cell[0]) if re.fullmatch(r"[01](?:[.,]0+)?", cell) else truth(cell)


def _name(record: Record, spellings: Mapping[str, str]) -> str | None:
    cell = _event_cell(record)
    if cell and not (_EVENT_NAME.fullmatch(cell) and cell.isprintable()):
        raise InputError(
            f"event: {cell[:70]!r} is not 1, 0 or one event's name, of up to 64 characters"
        )
    return spellings.get(cell.casefold())


def _row(record: Record, event: str | None, flag_column: str) -> _Row:
    time, after, until = map(record.hours, ("event_time", "event_after", "followed_until"))
    flag = record.cells.get(flag_column, "")
    happened = _flag(flag)
    if happened is None and not is_absent(flag):
        raise InputError(f"{flag_column}: {flag[:40]!r} is not 1 or 0, as in a column of flags")
    if happened and time is None:
        raise InputError("event_time: missing, though the event happened")
    if time is None or happened == 0:
        return _Row(event, None, next((t for t in (time, after) if t is not None), until), until)
    if event is None:
        raise InputError("event: missing, though there is an event_time")
    if after is not None and after > time:
        raise InputError("event_after: later than event_time")
    return _Row(event, (time if after is None else after, time), None, until)


def _outcome(rows: Sequence[_Row], event: str, origin: float, last_reading: float) -> Outcome:
    """The event's first onset, or else how long the stay is known to be free of it."""
    own = [row for row in rows if row.event == event]
    if onsets := [row.onset for row in own if row.onset]:
        earliest, latest = (round(time - origin, 9) for time in min(onsets))
        return Outcome("observed" if earliest == latest else "interval", earliest, latest)
    said = [row.free_until for row in own if row.free_until is not None] or [
        time
        for row in rows
        if (time := row.followed_until if row.event else row.free_until) is not None
    ]
    return Outcome("right", round(max(said) - origin, 9) if said else last_reading, math.inf)
