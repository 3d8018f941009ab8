"""Bytes to text. No byte is ever dropped: that would turn µmol into mol."""

import codecs
import json
import re
import unicodedata
from typing import Any

from model.errors import InputError

MAX_JSON_DEPTH = 64

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive: save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
    b"\xfd7zXZ": "compressed with xz: unpack it first",
    b"PAR1": "a Parquet file, not text",
    b"%PDF": "a PDF, not text",
}
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_A_BRACKET = re.compile(r"[^\[\]{}]+")


def decode_text(data: bytes, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else `encoding`, else as UTF-8 or Windows-1252."""
    return decode_or_guess(data, encoding)[0]


def decode_or_guess(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    refuse_binary(data)
    known = marked_encoding(data) or encoding
    if known:
        return _decode(data, known), False
    try:
        return data.decode("utf-8"), False
    except UnicodeDecodeError:
        # Line by line, since a file edited on two systems can hold both.
        return "".join(map(_utf8_or_windows, data.splitlines(keepends=True))), True


def refuse_binary(data: bytes) -> None:
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"the file is {kind}")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    if len(data) >= 4 and data[1] == data[3] == 0 != data[0]:
        return "utf-16-le"
    if len(data) >= 4 and data[0] == data[2] == 0 != data[1]:
        return "utf-16-be"
    return None


def reads_as_western(text: str) -> bool:
    """False for what Windows-1252 makes of other scripts: runs of accents, or stray symbols."""
    letters = all(c.isascii() or unicodedata.name(c, "").startswith("LATIN") for c in text)
    return letters and not re.search(r"[^\x00-\x7f]{3}", text)


def load_json(data: bytes) -> Any:
    return parse_json(decode_text(data, "utf-8"))


def parse_json(text: str) -> Any:
    """NaN and 1e999 are let through, so that they cost one item and not the whole request."""
    if _nests_too_deeply(text):
        raise InputError(f"the JSON is nested more than {MAX_JSON_DEPTH} levels deep")
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"not valid JSON: {error.msg.lower()} at {where}") from None
    except ValueError:
        raise InputError("not valid JSON: a number has too many digits") from None


def _nests_too_deeply(text: str) -> bool:
    if text.count("[") + text.count("{") <= MAX_JSON_DEPTH:
        return False
    depth = 0
    for bracket in _NOT_A_BRACKET.sub("", _JSON_STRING.sub("", text)):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_JSON_DEPTH:
            return True
    return False


def _decode(data: bytes, encoding: str) -> str:
    try:
        if codecs.lookup(encoding).name in ("idna", "punycode", "unicode-escape"):
            raise LookupError
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        byte = data[min(error.start, len(data) - 1)]
        name = encoding.removesuffix("-sig")
        raise InputError(f"encoding: byte 0x{byte:02X} on line {line} is not {name}") from None
    except (LookupError, ValueError):
        raise InputError(f"encoding: {encoding[:40]!r} is not a known character set") from None


def _utf8_or_windows(line: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")
