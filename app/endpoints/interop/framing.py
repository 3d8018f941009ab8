"""MLLP frames: 0x0B, the message, then 0x1C 0x0D."""

import re

from app.feeds.hl7.message import MAX_MESSAGE_BYTES

_START = b"\x0b"
_END = b"\x1c\r"
# 0x0B is also the line break of text pasted from a word processor. Within a frame it starts another
# only before a header, which a byte order mark or blank lines may precede, or as an empty frame.
_RESTART = re.compile(rb"\x0b(?:[^\w\x0b\x1c]{0,8}(?:MSH|FHS|BHS)\W|\x1c\r)")
_LONGEST_RESTART = 13


def framed(message: bytes) -> bytes:
    return _START + message + _END


class Deframer:
    """Takes bytes in pieces of any size. Whatever lies between frames is dropped.

    A frame that passes `limit` is given at once, cut just past it, and its rest is dropped.
    """

    def __init__(self, limit: int = MAX_MESSAGE_BYTES) -> None:
        self._limit = limit
        self._frame: bytearray | None = None
        self._abandoned = 0

    @property
    def in_frame(self) -> bool:
        return self._frame is not None

    def feed(self, data: bytes) -> list[bytes]:
        continuation, *begun = data.split(_START)
        messages = self._extend(continuation)
        for piece in begun:
            if self._frame is None:
                self._frame = bytearray()
            else:
                self._frame += _START
            messages += self._extend(piece)
        return messages

    def take_abandoned(self) -> int:
        """How many frames the sender has left unended for another, since this was last asked."""
        count, self._abandoned = self._abandoned, 0
        return count

    def _extend(self, piece: bytes) -> list[bytes]:
        if (frame := self._frame) is None:
            return []
        searched = max(0, len(frame) - _LONGEST_RESTART)
        frame += piece
        if restart := _RESTART.search(frame, searched):
            self._abandoned += restart.start() > 0
            del frame[: restart.start() + len(_START)]
            searched = 0
        end = frame.find(_END, searched)
        if end < 0 and len(frame) < self._limit + len(_END):
            return []
        self._frame = None
        return [bytes(frame[: self._limit + 1] if end < 0 else frame[: min(end, self._limit + 1)])]
