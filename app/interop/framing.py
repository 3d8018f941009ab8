"""MLLP frames: 0x0B, the message, then 0x1C 0x0D."""

from app.ingest.hl7.message import MAX_MESSAGE_BYTES

_START = b"\x0b"
_END = b"\x1c\r"


def framed(message: bytes) -> bytes:
    return _START + message + _END


class Deframer:
    """Takes bytes in pieces of any size. Whatever lies between frames is dropped.

    A frame that passes `limit` is given at once, cut just past it, and its rest is dropped.
    """

    def __init__(self, limit: int = MAX_MESSAGE_BYTES) -> None:
        self._limit = limit
        self._frame: bytearray | None = None

    @property
    def in_frame(self) -> bool:
        return self._frame is not None

    def feed(self, data: bytes) -> list[bytes]:
        continuation, *begun = data.split(_START)
        messages = self._extend(continuation)
        for piece in begun:
            # A start within a frame means that the sender gave the last one up.
            self._frame = bytearray()
            messages += self._extend(piece)
        return messages

    def _extend(self, piece: bytes) -> list[bytes]:
        if (frame := self._frame) is None:
            return []
        searched = max(0, len(frame) - 1)
        frame += piece
        end = frame.find(_END, searched)
        if end < 0 and len(frame) < self._limit + len(_END):
            return []
        self._frame = None
        return [bytes(frame[: self._limit + 1] if end < 0 else frame[: min(end, self._limit + 1)])]
