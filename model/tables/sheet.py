"""Finding the table in a delimited file: its separator, its header and its rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, repeat

from model.errors import InputError
from model.tables.numbers import is_missing_id
from model.tables.options import AmbiguousError
from model.tables.text import decode_or_guess, reads_as_western

MAX_COLUMNS = 1000
_SEPARATORS = ",;\t|"
_TITLE_LINES = 50
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")
_PADDING = " \t\x00\xa0\ufeff\u200b"


class Block:
    """Some consecutive rows, which can be read by column as well."""

    def __init__(self, rows: list[tuple[int, list[str]]]) -> None:
        self.lines, self.rows = zip(*rows, strict=True)
        self._columns = list(zip(*self.rows, strict=False))

    def column(self, position: int | None) -> Sequence[str]:
        """A column that the table lacks is empty throughout."""
        return [""] * len(self.rows) if position is None else self._columns[position]


@dataclass(frozen=True)
class Sheet:
    text: str
    separator: str
    header: list[str]
    header_line: int
    guessed_encoding: bool

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and trimmed cells of each row that holds data."""
        header, width = self.header, len(self.header)
        padded = any(character in self.text for character in _PADDING)
        for line, raw in self._split():
            cells = [cell.strip(_PADDING) for cell in raw] if padded else raw
            if len(cells) == width > 1 and cells[0] and cells[0] != header[0]:
                yield line, cells
                continue
            # Exports joined end to end repeat the header.
            if not any(cells) or cells == header:
                continue
            if len(cells) == 1 and cells[0].startswith(("```", "\x1a")):
                continue
            yield line, cells if len(cells) == width else cells + [""] * (width - len(cells))

    def check_width(self, cells: list[str]) -> None:
        """Refuse a row whose cells may have slid into the wrong columns."""
        unnamed = cells[self.named_width :]
        if unnamed and (any(unnamed) or len(cells) > self._usual_width):
            raise InputError(f"row: more cells than the header; is a {self.separator!r} unquoted?")

    @cached_property
    def named_width(self) -> int:
        return max(column for column, name in enumerate(self.header, 1) if name)

    @cached_property
    def _usual_width(self) -> int:
        """Some programs end every row with a separator, but not the header."""
        return min(len(cells) for _, cells in self.rows())

    def are_plain(self, identifiers: str) -> bool:
        """Whether `identifier` would leave as they are the cells that are joined in this text."""
        return identifiers.isascii() and "E+" not in identifiers

    def identifier(self, cell: str, field: str) -> str:
        """A cell that must match across files and systems, so that a wrong letter matters."""
        if not cell:
            raise InputError(f"{field}: missing")
        if field == "patient_id" and is_missing_id(cell):
            raise InputError(f"{field}: {cell[:40]!r} is a word for a missing id")
        if "E+" in cell and _ROUNDED.fullmatch(cell):
            raise InputError(f"{field}: a spreadsheet has rounded it to {cell}")
        if self.guessed_encoding and not reads_as_western(cell):
            raise AmbiguousError(
                f"{field}: the file is not UTF-8, and {cell[:40]!r} does not read as Windows-1252:"
                " name the encoding"
            )
        return unicodedata.normalize("NFC", cell)

    def _split(self) -> Iterator[tuple[int, list[str]]]:
        # The csv module takes thrice as long, and is needed only for quotes and to refuse a giant.
        if '"' not in self.text:
            lines = self.text.split("\n")[self.header_line :]
            if max(map(len, lines), default=0) <= csv.field_size_limit():
                split = map(str.split, lines, repeat(self.separator))
                return enumerate(split, self.header_line + 1)
        return self._split_quoted()

    def _split_quoted(self) -> Iterator[tuple[int, list[str]]]:
        lines = islice(io.StringIO(self.text), self.header_line, None)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        following = self.header_line + 1
        try:
            for raw in reader:
                line, following = following, self.header_line + reader.line_num + 1
                if following > line + 1 and any(map(self._holds_rows, raw)):
                    raise InputError(f"line {line}: a quotation mark is never closed")
                yield line, raw
        except csv.Error as error:
            raise InputError(f"line {following}: {error}; is a quotation mark unclosed?") from None

    def _holds_rows(self, cell: str) -> bool:
        later_lines = cell.split("\n")[1:]
        return any(line.count(self.separator) >= len(self.header) - 1 for line in later_lines)


def open_sheet(data: bytes, encoding: str | None, lacks: Callable[[list[str]], list[str]]) -> Sheet:
    """The table under the first line that can be its header.

    `lacks` names the required columns that a line does not have.
    """
    text, guessed = decode_or_guess(data, encoding)
    if not text.strip():
        raise InputError("the file is empty")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    nearest: tuple[list[str], int, str] | None = None
    for number, line in enumerate(islice(io.StringIO(text), _TITLE_LINES), 1):
        for separator in _SEPARATORS:
            if line.count(separator) >= MAX_COLUMNS:
                raise InputError(f"line {number}: more than {MAX_COLUMNS} columns")
            cells = _cells(line, separator)
            missing = lacks(cells)
            if not missing:
                return Sheet(text, separator, cells, number, guessed)
            if nearest is None or len(missing) < len(nearest[0]):
                nearest = missing, number, line.strip()[:120]
    assert nearest is not None
    missing, number, line = nearest
    raise InputError(
        f"the header has no column for {', '.join(missing)}: line {number} is {line!r}"
    )


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip(_PADDING) for cell in cells]
