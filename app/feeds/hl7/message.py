"""Splitting a v2 message into segments and fields.

A field is split only when it is asked for, so an embedded PDF costs next to nothing.
"""

import codecs
import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from model.errors import InputError
from model.tables.text import decode_text, marked_encoding, refuse_binary

MAX_MESSAGE_BYTES = 8 * 2**20
MAX_SEGMENTS = 10_000
_MAX_FIELDS = 100
_MAX_REPEATS = 100
# No code, number, time or list of identifiers comes near this. Only documents do.
_FIELD_READ = 4096
_WRAPPING = "\x0b\x1c\x00\x1a\r\n \t\ufeff"

# HL7's names, where Python does not know them.
_CHARACTER_SETS = {
    **dict.fromkeys(["", "ASCII", "ISO IR6", "UNICODE", "UNICODE UTF-8"], "utf-8"),
    **{f"8859/{part}": f"iso8859-{part}" for part in (*range(1, 10), 15)},
    "ISO IR100": "iso8859-1",
    "ISO IR87": "iso2022_jp",
    "GB 18030-2000": "gb18030",
    "KS X 1001": "euc_kr",
    "BIG-5": "big5",
}


class Delimiters(NamedTuple):
    field: str = "|"
    component: str = "^"
    repeat: str = "~"
    escape: str = "\\"
    subcomponent: str = "&"

    def unescaped(self, text: str) -> str:
        if self.escape not in text:
            return text
        mark = re.escape(self.escape)
        return re.sub(f"{mark}([FSRETHN]|X(?:[0-9A-Fa-f]{{2}})+){mark}", self._character, text)

    def escaped(self, text: str) -> str:
        codes = {
            ord(c): f"{self.escape}{n}{self.escape}" for c, n in zip(self, "FSRET", strict=True)
        }
        return "".join(c if c.isprintable() else " " for c in text).translate(codes)

    def _character(self, match: re.Match[str]) -> str:
        if match[1].startswith("X"):
            return _utf8_or_latin(bytes.fromhex(match[1][1:]))[0]
        return dict(zip("FSRET", self, strict=True)).get(match[1], "")


@dataclass(frozen=True)
class Value:
    """One repetition of a field. Components count from 1, as in the standard."""

    raw: str
    delimiters: Delimiters

    @cached_property
    def components(self) -> list[str]:
        return self.raw.split(self.delimiters.component, _MAX_FIELDS)

    def parts(self, component: int) -> list[str]:
        """A component's subcomponents. The explicit null reads as empty."""
        raw = self.components[component - 1] if component <= len(self.components) else ""
        parts = (part.strip() for part in raw.split(self.delimiters.subcomponent, _MAX_FIELDS))
        return ["" if part == '""' else self.delimiters.unescaped(part) for part in parts]

    def get(self, component: int = 1) -> str:
        return self.parts(component)[0]


@dataclass(frozen=True)
class Segment:
    """`fields[n]` is field n, and `fields[0]` the segment's name."""

    fields: list[str]
    delimiters: Delimiters

    @property
    def name(self) -> str:
        return self.fields[0]

    def raw(self, field: int) -> str:
        return self.fields[field][:_FIELD_READ] if field < len(self.fields) else ""

    def repeats(self, field: int) -> list[Value]:
        found = self.raw(field).split(self.delimiters.repeat, _MAX_REPEATS)
        return [Value(raw, self.delimiters) for raw in found]

    def get(self, field: int, component: int = 1) -> str:
        first = self.raw(field).partition(self.delimiters.repeat)[0]
        return Value(first, self.delimiters).get(component) if first else ""


@dataclass(frozen=True)
class Message:
    """`fault` says why a message whose header can be read is unusable all the same."""

    segments: list[Segment]
    encoding: str
    fault: str = ""

    @property
    def header(self) -> Segment:
        return self.segments[0]

    @property
    def type(self) -> str:
        return self.header.get(9).upper()

    @property
    def trigger(self) -> str:
        """Before version 2.2 the trigger stood in EVN-1 alone."""
        events = (segment.get(1) for segment in self.segments[1:3] if segment.name == "EVN")
        return (self.header.get(9, 2) or next(events, "")).upper()

    @property
    def sender(self) -> str:
        application, facility = (self.header.get(n) or self.header.get(n, 2) for n in (3, 4))
        return f"{application}@{facility}" if facility else application or "@"


def parse_message(data: bytes) -> Message:
    """Raises InputError only where there is no header to address an answer from."""
    fault = ""
    if len(data) > MAX_MESSAGE_BYTES:
        data, fault = data[:4096], f"the message is over the limit of {MAX_MESSAGE_BYTES:,} bytes"
    text, encoding, undecodable = _decode(data.lstrip(b"\x0b"))
    text = text.strip(_WRAPPING)
    if not text.startswith("MSH") or len(text) < 8:
        refuse_binary(data)
        raise InputError("not an HL7 v2 message: it does not start with an MSH segment")
    delimiters = delimiters_of(text)
    lines, unclear = _lines(text, delimiters)
    if len(lines) > MAX_SEGMENTS:
        lines, fault = lines[:1], fault or f"the message has more than {MAX_SEGMENTS:,} segments"
    segments = [Segment(line.split(delimiters.field, _MAX_FIELDS), delimiters) for line in lines]
    segments[0].fields.insert(1, delimiters.field)
    if any(segment.name.lstrip(_WRAPPING) == "MSH" for segment in segments[1:]):
        fault = fault or "MSH: occurs twice, the second time without its delimiters"
    return Message(segments, encoding, fault or unclear or undecodable)


def _lines(text: str, delimiters: Delimiters) -> tuple[list[str], str]:
    """The segments, and why their ends are unclear if they are.

    Where segments end in CR, a bare LF is free text, unless one also ends a segment that has none.
    """

    def split(ends: str) -> list[str]:
        found = (line.strip("\n \t\x00") for line in re.split(ends, text, maxsplit=MAX_SEGMENTS))
        return [line for line in found if line]

    if "\r" not in text:
        return split(r"\n[\s\0]*"), ""
    lines = split(r"\r[\s\0]*")
    inner = re.compile(rf"\n(?=[A-Z][A-Z0-9]{{2}}{re.escape(delimiters.field)})")
    holders = {line[:3] for line in lines if inner.search(line)} - {"NTE"}
    if holders - {"OBX"}:
        return split(rf"\r[\s\0]*|{inner.pattern}"), ""
    return lines, "OBX: holds what may be a segment after an LF; end all in CR" if holders else ""


def delimiters_of(text: str) -> Delimiters:
    """From a header of a message, a batch or a file."""
    stated = text[3] + text[4:8].partition(text[3])[0]
    delimiters = Delimiters(*stated)
    usable = all(c.isascii() and c.isprintable() and not c.isalnum() for c in delimiters)
    if not usable or " " in delimiters or len(set(delimiters)) < 5:
        raise InputError("MSH-2: the delimiters must be five different symbols, such as |^~\\&")
    return delimiters


def _decode(data: bytes) -> tuple[str, str, str]:
    """The text, the encoding to answer in, and what went wrong."""
    if marked_encoding(data):
        return decode_text(data), "utf-8", ""
    header = re.split(rb"[\r\n]", data[:65536].lstrip(), maxsplit=1)[0].decode("latin-1")
    fields = header.split(header[3:4] or "|")
    declared = fields[17].split(header[5:6] or "~")[0].strip().upper() if len(fields) > 17 else ""
    encoding = _CHARACTER_SETS.get(declared, declared)
    try:
        name = codecs.lookup(encoding).name
        if name != "utf-8" and decode_text(b"MSH|^~\\&", name) == "MSH|^~\\&":
            return decode_text(data, name), name, ""
        is_readable = name == "utf-8" or data.isascii()
    except (LookupError, ValueError):
        is_readable = data.isascii()
    problem = "" if is_readable else f"MSH-18: the message cannot be read as {declared[:40]!r}"
    return *_utf8_or_latin(data), problem


def _utf8_or_latin(data: bytes) -> tuple[str, str]:
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:
        return data.decode("latin-1"), "latin-1"
