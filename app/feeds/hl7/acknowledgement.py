"""The ACK messages that answer a v2 message."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from app.feeds.hl7.batch import Batch
from app.feeds.hl7.message import Delimiters, Message, Segment

_MAX_ERRORS = 50
_MSA_TEXT_LENGTH = 80
_REMARK_LENGTH = 190
# HL7 table 0357.
_CONDITIONS = {
    "unreadable": ("100", "Segment sequence error"),
    "missing": ("101", "Required field missing"),
    "value": ("102", "Data type error"),
    "type": ("200", "Unsupported message type"),
}
Condition = Literal["unreadable", "missing", "value", "type"]


@dataclass(frozen=True)
class Fault:
    """`where` is a segment's name, and for an OBX its place among the message's others."""

    where: str
    reason: str
    condition: Condition


@dataclass(frozen=True)
class Verdict:
    """A(ccepted), E(rror: something was refused, and the rest is stored) or R(ejected whole).

    `remark` goes where a fault's summary would. It is no ERR, which some senders take for failure.
    """

    message: Message | None
    result: Literal["A", "E", "R"]
    faults: Sequence[Fault] = ()
    original_mode: bool = False
    remark: str = ""
    too_large: bool = False

    @property
    def encoding(self) -> str:
        return self.message.encoding if self.message else "utf-8"

    def acknowledgements(self, now: datetime) -> list[bytes]:
        """Those that MSH-15 and MSH-16 ask for: the commit's, the application's, both or none."""
        if self.message and self.message.type == "ACK":
            return []
        asked = [self.message.header.get(n).upper() if self.message else "" for n in (15, 16)]
        if self.original_mode or not set(asked) & {"AL", "NE", "ER", "SU"}:
            return [self._encoded("A", now)]
        wanted = ("AL", "SU" if self.result == "A" else "ER")
        levels = [level for level, when in zip("CA", asked, strict=True) if when in wanted]
        return [self._encoded(level, now) for level in levels]

    def reply(self, now: datetime) -> bytes | None:
        """HTTP has one reply for each request, asked for or not. Only an ACK gets none."""
        if self.message and self.message.type == "ACK":
            return None
        return (self.acknowledgements(now) or [self._encoded("A", now)])[-1]

    def _encoded(self, level: str, now: datetime) -> bytes:
        header = self.message.header if self.message else Segment(["MSH"], Delimiters())
        marks = header.delimiters
        summary = self.remark[:_REMARK_LENGTH]
        summary = marks.escaped(
            self.faults[0].reason[:_MSA_TEXT_LENGTH] if self.faults else summary
        )
        segments = [
            self._header(header, now),
            ["MSA", level + self.result, _echo(header, 10), summary],
            *(_error(fault, header) for fault in self.faults[:_MAX_ERRORS]),
        ]
        return "".join(_line(fields, marks) for fields in segments).encode(self.encoding, "replace")

    def _header(self, header: Segment, now: datetime) -> list[str]:
        marks = header.delimiters
        kind = ["ACK", marks.escaped(self.message.trigger[:10]) if self.message else ""]
        if not header.get(12).startswith(("2.1", "2.2")) and header.get(12) != "2.3":
            kind.append("ACK")
        return [
            *("MSH", "".join(marks[1:])),
            *(_echo(header, field) for field in (5, 6, 3, 4)),
            *(now.strftime("%Y%m%d%H%M%S%z"), "", marks.component.join(kind)),
            *(secrets.token_hex(10), _echo(header, 11) or "P", _echo(header, 12) or "2.5"),
            *[""] * 5,
            _echo(header, 18),
        ]


@dataclass(frozen=True)
class BatchVerdict:
    """It is answered by a batch, with an ACK for each message."""

    batch: Batch
    verdicts: Sequence[Verdict]

    @property
    def encoding(self) -> str:
        return self.verdicts[0].encoding if self.verdicts else "utf-8"

    def acknowledgements(self, now: datetime) -> list[bytes]:
        return [self._enveloped([a for v in self.verdicts for a in v.acknowledgements(now)], now)]

    def reply(self, now: datetime) -> bytes:
        return self._enveloped([ack for each in self.verdicts if (ack := each.reply(now))], now)

    def _enveloped(self, acknowledgements: list[bytes], now: datetime) -> bytes:
        theirs, plain = self.batch.headers, Segment(["BHS"], Delimiters())
        names = ["FHS", "BHS"] if "FHS" in theirs else ["BHS"]
        before, after = "", ""
        for name in names:
            header = theirs.get(name, plain)
            marks = header.delimiters
            parties = [_echo(header, field) for field in (5, 6, 3, 4)]
            sent = [now.strftime("%Y%m%d%H%M%S%z"), "", "", "", secrets.token_hex(10)]
            before += _line([name, "".join(marks[1:]), *parties, *sent, _echo(header, 11)], marks)
            remark = self.batch.fault or ("" if self.verdicts else "Nothing stored: no messages")
            counted = ["BTS", str(len(acknowledgements)), marks.escaped(remark)]
            after = _line(counted if name == "BHS" else ["FTS", "1"], marks) + after
        ends = (text.encode(self.encoding, "replace") for text in (before, after))
        return b"".join(acknowledgements).join(ends)


def _line(fields: list[str], marks: Delimiters) -> str:
    return marks.field.join(fields).rstrip(marks.field) + "\r"


def _echo(header: Segment, field: int) -> str:
    """Control characters would break the reply's segments or its frame."""
    return "".join(filter(str.isprintable, header.raw(field)[:1000]))


def _error(fault: Fault, header: Segment) -> list[str]:
    marks = header.delimiters
    code, meaning = _CONDITIONS[fault.condition]
    place, reason = fault.where.split("^"), marks.escaped(fault.reason)
    if header.get(12).startswith(("2.1", "2.2", "2.3", "2.4")):
        # These versions have only ERR-1: segment, sequence, field and code.
        condition = marks.subcomponent.join([code, reason, "HL70357"])
        return ["ERR", marks.component.join([place[0], "".join(place[1:]), "", condition])]
    condition = marks.component.join([code, meaning, "HL70357"])
    return ["ERR", "", marks.component.join(place), condition, "E", "", "", "", reason]
