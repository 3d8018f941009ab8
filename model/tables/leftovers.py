"""The values of a table that a site file could still make readable, as tables of their own."""

import csv
import io
import re
from collections import Counter, defaultdict

from model.readings.terms import Gap, Term
from model.tables.columns import Layout, split_header
from model.tables.rows import Timing
from model.tables.sheet import Sheet

MAX_CELLS = 2_000_000
_VALUE = re.compile(r"[<>=≤≥\s-]*\d[^:]{0,30}")


class Leftovers:
    """`gaps` counts, for each patient, the terms that were not known."""

    def __init__(self, sheet: Sheet, layout: Layout, units_row: list[str] | None) -> None:
        self._sheet = sheet
        self._layout = layout
        self._head = [sheet.header, *filter(None, [units_row])]
        # In a wide table, a column of numbers under an unknown name may be a signal.
        self._unknown = {
            at: Gap("codes", Term("", split_header(name)[0].strip()))
            for at, name in ({} if layout.is_long else layout.unread).items()
        }
        facts = {"admitted_at", "age", "sex", "date", "time"}
        self._dropped = {at for role, at in layout.roles.items() if role in facts}
        self._dropped |= {column.position for column in layout.values}
        self._rows: defaultdict[str, list[list[str]]] = defaultdict(list)
        self._room = MAX_CELLS // len(sheet.header)
        self.gaps: defaultdict[str, Counter[Gap]] = defaultdict(Counter)
        self.unknown_columns = Counter[Gap]()

    @property
    def looks_at_every_row(self) -> bool:
        return bool(self._unknown)

    def add(self, patient_id: str, timing: Timing, cells: list[str], gaps: dict[int, Gap]) -> None:
        """`gaps` are by column. Values that were read are blanked, and times are spelled out."""
        unknown = {at: gap for at, gap in self._unknown.items() if _VALUE.fullmatch(cells[at])}
        self.unknown_columns.update(unknown.values())
        if not (gaps := gaps | unknown) or self._room <= 0:
            return
        self._room -= 1
        row = ["" if at in self._dropped and at not in gaps else c for at, c in enumerate(cells)]
        roles, (time, _, available_at) = self._layout.roles, timing
        row[roles["time"] if "time" in roles else roles["date"]] = time.isoformat()
        if available_at:
            row[roles["available_at"]] = available_at.isoformat()
        self._rows[patient_id].append(row[: len(self._sheet.header)])
        self.gaps[patient_id].update(gaps.values())

    def table(self, patient_id: str) -> str:
        text = io.StringIO()
        writer = csv.writer(text, delimiter=self._sheet.separator, lineterminator="\n")
        writer.writerows([*self._head, *self._rows[patient_id]])
        return text.getvalue()
