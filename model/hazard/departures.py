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
from model.longitudinal.points import LONE, NEVER, Points
from model.numerics.arrays import Floats, Ints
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
        return self._of(points, elapsed, points.time.searchsorted(elapsed, side="right"))

    def after(self, points: Points, elapsed: float, results: Floats) -> Floats:
        """[R, kinds·D], were each row of `results` in its turn a further point of every signal."""
        (rows, signals), each = results.shape, np.arange(results.size)
        replaced_by = np.where(each + signals < len(each), each + signals, NEVER)
        when, lone = np.full(len(each), elapsed), np.full(len(each), LONE)
        further = Points(when, each % signals, results.ravel(), lone, replaced_by)
        known = len(points.time) + signals * np.arange(1, rows + 1)
        return self._of(points.followed_by(further), when[:rows], known)

    def _of(self, points: Points, times: Floats, known: Ints) -> Floats:
        out = np.zeros((len(times), len(SIDES), len(VIEWS), len(self._low)))
        _views(points, known, times, self._low, self._high, self._ageing, out)
        return out.reshape(len(times), -1)


@compiled
def _views(
    points: Points,
    known: Ints,
    times: Floats,
    low: Floats,
    high: Floats,
    ageing: Floats,
    out: Floats,
) -> None:
    """Fill in the views at each time, from as many points as are `known` by then."""
    signals, (when, signal, values, _, replaced_by) = len(low), points
    newest, before = np.full(signals, -1), np.full(len(when), -1)
    # For each point and side: two fading maxima, two fading sums, and those sums' weights.
    # The last row, of zeros, stands for no point.
    running = np.zeros((len(when) + 1, len(SIDES), 6))
    faded, held, last_gap = np.zeros(2), np.zeros(2), np.nan
    for t, time in enumerate(times):
        for i in range(known[t - 1] if t else 0, known[t]):
            if replaced_by[i] < known[t]:
                continue
            d, last = signal[i], newest[signal[i]]
            if last >= 0 and replaced_by[last] <= i:
                last = before[last]
            newest[d], before[i] = i, last
            gap = when[i] - when[last] if last >= 0 else 1.0
            for k in range(2):
                if gap != last_gap:
                    faded[k] = np.exp(-gap / _WORST_HOURS[k])
                    held[k] = np.exp(-gap / _AVERAGE_HOURS[k])
                for side in range(2):
                    size = max(values[i] - high[d] if side == 0 else low[d] - values[i], 0.0)
                    new = 1 - held[k]
                    running[i, side, k] = max(size, running[last, side, k] * faded[k])
                    running[i, side, 2 + k] = held[k] * running[last, side, 2 + k] + new * size
                    running[i, side, 4 + k] = held[k] * running[last, side, 4 + k] + new
            last_gap = gap

        for d in range(signals):
            last = newest[d]
            value = values[last] if last >= 0 else (low[d] + high[d]) / 2
            age = time - when[last] if last >= 0 else 0.0
            kept = np.exp((ageing[d, 0] - age) / ageing[d, 1]) if age > ageing[d, 0] else 1.0
            for side in range(2):
                edge, sign = (high[d], 1.0) if side == 0 else (low[d], -1.0)
                beyond = sign * (value - edge)
                latest = max(beyond, 0.0) * kept
                # Short of the edge a view tells how far short, which only its spread can feel.
                for view in range(_RISE):
                    size = latest if view <= _FRESH else running[last, side, view - _WORST]
                    if size > 0 and view == _FRESH:
                        size *= np.exp(-max(age - 1.0, 0.0) / _FRESH_HOURS)
                    elif size > 0 and view >= _RECENT:
                        size = kept * size / running[last, side, view]
                    elif size > 0 and view >= _WORST:
                        size = max(latest, size * np.exp(-age / _WORST_HOURS[view - _WORST]))
                    out[t, side, view, d] = edge + sign * (size if size > 0 else min(beyond, 0.0))
            lowest, row = value, last
            while row >= 0 and time - when[row] <= _RISE_HOURS:
                lowest, row = min(lowest, values[row]), before[row]
            out[t, 0, _RISE, d] = max(value - max(lowest, low[d]), 0.0)
