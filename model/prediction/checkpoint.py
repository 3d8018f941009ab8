"""A stay's fit up to a cut, so that one more reading does not cost a pass over the whole stay.

A checkpoint is a cache. Losing one costs time and changes no answer.
"""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from model.longitudinal.parameters import Dynamics
from model.longitudinal.points import NEVER, Points
from model.longitudinal.state import State
from model.longitudinal.tracking import Progress

# Raise this with any change to the layout, or to what the filter computes.
_VERSION = 3
_HEADER = struct.Struct("<Bdd6q")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """Stands for every reading before `cut`, a time on the stay's own axis."""

    cut: float
    origin: float
    points: Points
    progress: Progress

    def to_bytes(self) -> bytes:
        dynamics, state = self.progress.dynamics, self.progress.state
        header = _HEADER.pack(
            _VERSION,
            self.cut,
            self.origin,
            self.progress.refits,
            len(self.points.time),
            *dynamics.loadings.shape,
            len(state.mean),
            len(state.tallies),
        )
        arrays = (*self.points[:4], *dynamics, *state)
        body = header + b"".join(array.astype("<f8").tobytes() for array in arrays)
        # Doubles hardly compress, and inflating them would cost more than the assessment.
        return body + struct.pack("<I", zlib.crc32(body))

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Checkpoint | None":
        """None if the bytes are damaged or from another release."""
        body = memoryview(stored)[:-4]
        intact = len(body) >= _HEADER.size and stored[-4:] == struct.pack("<I", zlib.crc32(body))
        if not intact or body[0] != _VERSION:
            return None
        _, cut, origin, refits, count, signals, width, states, tallies = _HEADER.unpack_from(body)
        shapes = [
            *[(count,)] * 4,
            *[(signals, width), (signals,), (signals + width - 1,)],
            *[(1,), (states,), (states, states), (tallies, signals)],
        ]
        numbers = np.frombuffer(body, "<f8", offset=_HEADER.size).astype(float)
        parts = np.split(numbers, np.cumsum([math.prod(shape) for shape in shapes[:-1]]))
        time, signal, value, steady, *rest = map(np.reshape, parts, shapes)
        points = Points(time, signal.astype(np.int64), value, steady > 0, np.full(count, NEVER))
        progress = Progress(refits, Dynamics._make(rest[:3]), State._make(rest[3:]), count)
        return cls(cut, origin, points, progress)
