"""Finding the table in a delimited file: its separator, its header and its rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from model.errors import InputError
from model.tables.options import AmbiguousError
from model.tables.text import decode_or_guess, reads_as_western

MAX_COLUMNS = 1000
_SEPARATORS = ",;\t|"
_TITLE_LINES = 50
_PADDING = " \t\x00\xa0\ufeff\u200b"


@dataclass(frozen=True)
class Sheet:
    text: str
    separator: str
    header: list[str]
    header_line: int
    guessed_encoding: bool

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and trimmed cells of each row that holds data."""
        lines = islice(io.StringIO(self.text, newline=None), self.header_line, None)
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        following = self.header_line + 1
        try:
            for raw in reader:
                line, following = following, self.header_line + reader.line_num + 1
                if following > line + 1 and any(map(self._holds_rows, raw)):
                    raise InputError(f"line {line}: a quotation mark is never closed")
                cells = [cell.strip(_PADDING) for cell in raw]
                is_fence = len(cells) == 1 and cells[0].startswith(("```", "\x1a"))
                # Exports joined end to end repeat the header.
                if any(cells) and cells != self.header and not is_fence:
                    yield line, cells + [""] * (len(self.header) - len(cells))
        except csv.Error as error:
            raise InputError(f"line {following}: {error}; is a quotation mark unclosed?") from None

    def check_width(self, cells: list[str]) -> None:
        """Refuse a row whose cells may have slid into the wrong columns."""
        if len(cells) > self._usual_width or any(cells[self._named_width :]):
            raise InputError(f"row: more cells than the header; is a {self.separator!r} unquoted?")

    @cached_property
    def _named_width(self) -> int:
        return max(column for column, name in enumerate(self.header, 1) if name)

    @cached_property
    def _usual_width(self) -> int:
        """Some programs end every row with a separator, but not the header."""
        return min(len(cells) for _, cells in self.rows())

    def identifier(self, cell: str, field: str) -> str:
        """A cell that must match across files and systems, so that a wrong letter matters."""
        if not cell:
            raise InputError(f"{field}: missing")
        if re.fullmatch(r"\d[.,]\d+E\+\d\d", cell):
            raise InputError(f"{field}: a spreadsheet has rounded it to {cell}")
        if self.guessed_encoding and not reads_as_western(cell):
            raise AmbiguousError(
                f"{field}: the file is not UTF-8, and {cell[:40]!r} does not read as Windows-1252:"
                " name the encoding"
            )
        return unicodedata.normalize("NFC", cell)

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
    nearest: tuple[list[str], int, str] | None = None
    for number, line in enumerate(islice(io.StringIO(text, newline=None), _TITLE_LINES), 1):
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
