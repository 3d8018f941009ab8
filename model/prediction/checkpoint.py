"""A stay's fit up to a cut, so that one more reading does not cost a pass over the whole stay.

A checkpoint is a cache. Losing one costs time and changes no answer.
"""

import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from model.bundles.bundle import Bundle
from model.longitudinal.parameters import Dynamics
from model.longitudinal.points import NEVER, Points
from model.longitudinal.state import State
from model.longitudinal.tracking import Progress
from model.readings.charted import MEDIAN_READINGS
from model.readings.signals import CODES, SIGNALS
from model.readings.stay import Readings

# Raise this with any change to the layout, to what the filter computes, or to the order of
# the catalogue's signals.
_VERSION = 4
_HEADER = struct.Struct("<Bdd7q")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """Stands for every reading before `cut`, a time on the stay's own axis.

    `tail` holds those of them that a later median or an event's definition may still need.
    """

    cut: float
    origin: float
    points: Points
    progress: Progress
    tail: Readings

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
            len(self.tail),
        )
        tail = self.tail.signal, self.tail.time, self.tail.value
        arrays = (*self.points[:4], *dynamics, *state, *tail)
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
        _, cut, origin, refits, count, *sizes = _HEADER.unpack_from(body)
        signals, width, states, tallies, kept = sizes
        shapes = [
            *[(count,)] * 4,
            *[(signals, width), (signals,), (signals + width - 1,)],
            *[(1,), (states,), (states, states), (tallies, signals)],
            *[(kept,)] * 3,
        ]
        numbers = np.frombuffer(body, "<f8", offset=_HEADER.size).astype(float)
        parts = np.split(numbers, np.cumsum([math.prod(shape) for shape in shapes[:-1]]))
        time, signal, value, backing, *rest = map(np.reshape, parts, shapes)
        signal, backing, codes = (part.astype(np.int64) for part in (signal, backing, rest[7]))
        points = Points(time, signal, value, backing, np.full(count, NEVER))
        progress = Progress(refits, Dynamics._make(rest[:3]), State._make(rest[3:7]), count)
        return cls(cut, origin, points, progress, Readings(codes, *rest[8:]))


def tail_of(bundle: Bundle, readings: Readings, cut: float) -> Readings:
    """Before the cut: each signal's last few readings, and all that a definition looks back to."""
    lookback = np.zeros(len(SIGNALS))
    for definition in filter(None, (event.definition for event in bundle.events)):
        for name, hours in definition.lookback_hours.items():
            lookback[CODES[name]] = max(lookback[CODES[name]], hours)
    before = readings.select(readings.time < cut)
    before = before.select(np.lexsort((before.value, before.time, before.signal)))
    from_last = np.searchsorted(before.signal, before.signal, "right") - np.arange(len(before))
    in_reach = before.time >= cut - lookback[before.signal]
    return before.select(in_reach | (from_last <= 2 * MEDIAN_READINGS))
