"""How far each signal has been outside its normal range, from the points as they were charted.

A view sums up a signal's departures on one side of the range. It never shrinks as a point moves
further out on that side, and a normal result leaves it where no result would. So a hazard that
rises with the views cannot tell whether or how often a test was ordered.

| View | Is |
|---|---|
| `latest` | the latest value. An old one fades to normal. |
| `fresh` | the same, fading within hours |
| `worst`, `daily_worst` | the worst value, fading to the latest over hours, or over a day |
| `recent`, `usual` | the average departure of the last few hours, or of the last half day |
| `rise` | how far the latest value is above the lowest in 48 hours |
"""

import numpy as np

from model.longitudinal.parameters import Longitudinal
from model.longitudinal.points import Points
from model.numerics.arrays import Floats
from model.numerics.compiled import compiled
from model.readings.signals import CATALOGUE

VIEWS = ("latest", "fresh", "worst", "daily_worst", "recent", "usual", "rise")
SIDES = ("high", "low")
KINDS = tuple(f"{view}_{side}" for side in SIDES for view in VIEWS)
_LATEST, _FRESH, _WORST, _DAILY_WORST, _RECENT, _USUAL, _RISE = range(len(VIEWS))

_FRESH_HOURS = 6.0
_WORST_HOURS = (6.0, 24.0)
_AVERAGE_HOURS = (3.0, 12.0)
_RISE_HOURS = 48.0
# For how long a value stands, and how slowly it then fades. An FiO2 that is no longer charted has
# usually been stopped.
_VITAL_AGEING, _TEST_AGEING, _OXYGEN_AGEING = (12.0, 12.0), (24.0, 48.0), (4.0, 4.0)


class Departures:
    def __init__(self, model: Longitudinal) -> None:
        self._low, self._high = model.latent_normal
        usual = [_VITAL_AGEING if CATALOGUE[n].vital else _TEST_AGEING for n in model.signals]
        self._ageing = np.array(usual)
        self._ageing[np.array(model.signals) == "fio2"] = _OXYGEN_AGEING

    def at(self, points: Points, elapsed: Floats) -> Floats:
        """[T, kinds·D] on the latent scale, at ascending times. A `rise` is a difference."""
        views = _views(points, self._low, self._high, self._ageing, elapsed)
        return views.reshape(len(elapsed), -1)


@compiled
def _views(points: Points, low: Floats, high: Floats, ageing: Floats, times: Floats) -> Floats:
    signals = len(low)
    out = np.zeros((len(times), len(SIDES), len(VIEWS), signals))
    # A signal's newest point may yet be replaced, so it stays out of `past` until it cannot be.
    newest, before = np.full(signals, -1), np.full(len(points.time), -1)
    past, now = np.zeros((signals, 2, 6)), np.zeros((signals, 2, 6))
    i = 0
    for t, time in enumerate(times):
        while i < len(points.time) and points.time[i] <= time:
            d, last = points.signal[i], newest[points.signal[i]]
            if last >= 0 and points.replaced_by[last] == i:
                last = before[last]
            elif last >= 0:
                for side in range(2):
                    for column in range(6):
                        past[d, side, column] = now[d, side, column]
            newest[d], before[i] = i, last
            gap = points.time[i] - points.time[last] if last >= 0 else 1.0
            _take(past[d], now[d], points.value[i] - high[d], low[d] - points.value[i], gap)
            i += 1

        for d in range(signals):
            last = newest[d]
            value = points.value[last] if last >= 0 else (low[d] + high[d]) / 2
            age = time - points.time[last] if last >= 0 else 0.0
            kept = np.exp(-max(age - ageing[d, 0], 0.0) / ageing[d, 1])
            for side in range(2):
                edge, sign = (high[d], 1.0) if side == 0 else (low[d], -1.0)
                beyond, own = sign * (value - edge), now[d, side]
                latest = max(beyond, 0.0) * kept
                # Short of the edge a view tells how far short, which only its spread can feel.
                for view in range(_RISE):
                    if view == _LATEST:
                        size = latest
                    elif view == _FRESH:
                        size = latest and latest * np.exp(-max(age - 1.0, 0.0) / _FRESH_HOURS)
                    elif view <= _DAILY_WORST:
                        size = own[view - _WORST]
                        size = size and max(
                            latest, size * np.exp(-age / _WORST_HOURS[view - _WORST])
                        )
                    else:
                        size = own[view - _WORST] and kept * own[view - _WORST] / own[view]
                    out[t, side, view, d] = edge + sign * (size if size > 0 else min(beyond, 0.0))
            lowest, row = value, last
            while row >= 0 and time - points.time[row] <= _RISE_HOURS:
                lowest, row = min(lowest, points.value[row]), before[row]
            out[t, 0, _RISE, d] = max(value - max(lowest, low[d]), 0.0)
    return out


@compiled
def _take(past: Floats, now: Floats, above: float, below: float, gap: float) -> None:
    """Each side holds two fading maxima, two fading sums, and those sums' weights."""
    for k in range(2):
        faded, kept = np.exp(-gap / _WORST_HOURS[k]), np.exp(-gap / _AVERAGE_HOURS[k])
        for side in range(2):
            size = max(above if side == 0 else below, 0.0)
            now[side, k] = max(size, past[side, k] * faded)
            now[side, 2 + k] = kept * past[side, 2 + k] + (1 - kept) * size
            now[side, 4 + k] = kept * past[side, 4 + k] + (1 - kept)
