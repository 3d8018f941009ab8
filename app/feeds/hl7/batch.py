"""Batch files: several messages, with or without FHS and BHS around them."""

import codecs
import re
from dataclasses import dataclass
from itertools import islice, pairwise

from app.feeds.hl7.message import Delimiters, Segment, delimiters_of
from model.errors import InputError, TooLargeError
from model.tables.text import decode_text, marked_encoding

MAX_MESSAGES = 10_000
MAX_BATCH_SEGMENTS = 200_000

_WRAPPING = b"\x0b\x1c\x00\x1a\r\n \t" + codecs.BOM_UTF8
_ENVELOPE = (b"FHS", b"BHS", b"BTS", b"FTS")
# Text cannot hold a header's delimiters unescaped. The names come first, which makes a fast search.
_START = re.compile(rb"(?:MSH|FHS|BHS)[^\w\s]{4}|[BF]TS(?=[^\w ]|\Z)")


@dataclass(frozen=True)
class Batch:
    """`fault` says what is amiss with the envelope. The messages are taken all the same."""

    messages: list[bytes]
    headers: dict[str, Segment]
    fault: str = ""


def split_batch(data: bytes) -> Batch | None:
    """None for a single message, or for what is not HL7 at all."""
    mark = b""
    if marked_encoding(data):
        data, mark = decode_text(data).encode(errors="replace"), codecs.BOM_UTF8
    data = data.lstrip(_WRAPPING)
    found = (match.start() for match in _START.finditer(data))
    starts = list(islice((at for at in found if _starts_a_line(data, at)), 3 * MAX_MESSAGES + 3))
    if not starts or starts[0] or (len(starts) == 1 and data.startswith(b"MSH")):
        return None
    lines = max(data.count(b"\r"), data.count(b"\n"))
    count = sum(data.startswith(b"MSH", at) for at in starts)
    if count > MAX_MESSAGES or len(starts) > 3 * MAX_MESSAGES + 2 or lines > MAX_BATCH_SEGMENTS:
        limits = f"{MAX_MESSAGES:,} messages and {MAX_BATCH_SEGMENTS:,} segments"
        raise TooLargeError(f"a batch may hold {limits}: send it in parts")
    messages, headers, declared = [], dict[str, Segment](), 0
    for start, end in pairwise([*starts, len(data)]):
        part = data[start:end].rstrip(b"\x0b\x1c\x00\x1a\r\n \t").removesuffix(codecs.BOM_UTF8)
        if part.startswith(_ENVELOPE):
            line, *rest = re.split(rb"[\r\n]+", part, maxsplit=1)
            segment = _segment(line[:4096].decode("latin-1"))
            headers.setdefault(segment.name, segment)
            if segment.name == "BTS" and re.fullmatch(r"[0-9]{1,9}", segment.get(1)):
                declared += int(segment.get(1))
            # Segments that belong to no message get an answer of their own.
            messages += [stray for stray in rest if stray.strip(_WRAPPING)]
        else:
            messages.append(mark + part)
    fault = f"BTS-1: counts {declared} messages, but {count} came" if declared > count else ""
    if "BHS" in headers and "BTS" not in headers:
        fault = "BTS: missing, so the batch may have been cut short"
    return Batch(messages, headers, fault)


def _starts_a_line(data: bytes, at: int) -> bool:
    before = data[max(at - 8, 0) : at].removesuffix(codecs.BOM_UTF8).rstrip(b" \t\x00")
    return at == 0 or before.endswith((b"\r", b"\n", b"\x0b"))


def _segment(line: str) -> Segment:
    if line.startswith(("BTS", "FTS")):
        return Segment([line[:3], *line[4:].split(line[3:4] or "|", 3)], Delimiters())
    try:
        marks = delimiters_of(line)
    except InputError:
        return Segment([line[:3]], Delimiters())
    name, *fields = line.split(marks.field, 20)
    return Segment([name, marks.field, *fields], marks)
