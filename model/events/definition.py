"""An event that charted values alone can show."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from model.events.outcome import Outcome
from model.numerics.arrays import Bools, Floats
from model.readings.stay import Readings

# These events take two readings to show, so a stay is judged from its third hour.
UNJUDGED_HOURS = 2.0


@dataclass(frozen=True)
class Definition:
    """`present` and `unknown` take readings and times, and use no reading later than each time.

    `unknown` marks the times at which the event may be there, with its test not made.
    `lookback_hours` says how old a reading of each signal can be and still matter.
    `finding` completes "The chart shows...".
    """

    name: str
    horizon_hours: float
    finding: str
    lookback_hours: Mapping[str, float]
    present: Callable[[Readings, Floats], Bools]
    unknown: Callable[[Readings, Floats], Bools]

    def outcome(self, readings: Readings, times: Floats) -> Outcome:
        """The first of the ascending `times` at which it is present, whenever that became known."""
        met = times[self.present(readings, times)]
        if not len(met):
            return Outcome("right", float(times[-1]), np.inf)
        return Outcome("observed", float(met[0]), float(met[0]))
