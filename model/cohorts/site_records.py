"""The rows of a hospital's tables of patients and of outcomes."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from model.errors import InputError
from model.tables.cells import CellReader
from model.tables.columns import find_roles, header_zones
from model.tables.numbers import is_absent
from model.tables.options import TableOptions
from model.tables.sheet import open_sheet
from model.tables.times import hours_since_epoch


@dataclass(frozen=True)
class Record:
    """A row, by column."""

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


def read_records(
    data: bytes, options: TableOptions, roles: Mapping[str, str], required: list[str]
) -> Iterator[tuple[str, Record]]:
    """Each row and its patient, with columns under their role or else in snake case."""

    def lacks(header: list[str]) -> list[str]:
        return [role for role in required if role not in find_roles(header, roles)]

    sheet = open_sheet(data, options.encoding, lacks)
    names = [snake_case(name) for name in sheet.header]
    positions = find_roles(sheet.header, roles)
    for role, position in positions.items():
        names[position] = role
    every_cell = {cell for _, cells in sheet.rows() for cell in cells}
    reader = CellReader(
        sheet, options, every_cell, every_cell, header_zones(sheet.header, positions)
    )
    for line, cells in sheet.rows():
        row = {name: cell for name, cell in zip(names, cells, strict=False) if name}
        try:
            sheet.check_width(cells)
            patient_id = sheet.identifier(row.pop("patient_id"), "patient_id")
            if row.get("site"):
                row["site"] = sheet.identifier(row["site"], "site")
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        yield patient_id, Record(line, row, reader)


def one_each(rows: Iterable[tuple[str, Record]]) -> dict[str, Record]:
    """By patient. A row may be repeated, but not contradicted."""
    records: dict[str, Record] = {}
    for patient_id, record in rows:
        if records.setdefault(patient_id, record).cells != record.cells:
            raise InputError(
                f"line {record.line}: {patient_id!r} has two rows; give each stay its own id"
            )
    return records


def snake_case(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower()).strip("_")
