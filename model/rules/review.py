"""Everything that the rules say of a stay at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from model.numerics.arrays import Floats
from model.readings.charted import INSTANT_HOURS, Charted
from model.readings.stay import Stay
from model.rules.critical import (
    DEFAULT_LIMITS,
    STREAM_HOURS,
    CriticalValue,
    Limits,
    critical_series,
    wait_after,
)
from model.rules.latest import is_child
from model.rules.news2 import HIGH, VITAL_PARTS, News2, news2_series

# A review needs every reading of this last stretch, and before it only each signal's latest.
LOOKBACK_HOURS = 0.5


@dataclass(frozen=True)
class Review:
    """`news2_is_high` is for a score of 7 or more that no single reading on a stream explains.

    `recheck_at` is when something that awaits the next reading will count, should none come.
    """

    news2: News2 | None
    news2_is_high: bool
    critical: tuple[CriticalValue, ...]
    is_child: bool
    recheck_at: float | None


def review(stay: Stay, at: float, spo2_scale: int = 1, limits: Limits = DEFAULT_LIMITS) -> Review:
    return next(reviews(stay, np.array([at], dtype=float), spo2_scale, limits))


def reviews(
    stay: Stay, times: Floats, spo2_scale: int = 1, limits: Limits = DEFAULT_LIMITS
) -> Iterator[Review]:
    charted = news2_series(stay, times, spo2_scale)
    is_ever_high = (charted.score >= HIGH).any()
    steady = news2_series(stay, times, spo2_scale, steadied=True) if is_ever_high else charted
    for index, beyond in enumerate(critical_series(stay, times, limits)):
        news2, now = charted.at(index), times[index].item() + INSTANT_HOURS
        high_from = np.inf
        if news2 and news2.score >= HIGH:
            high_from = _high_from(stay, news2, steady.at(index) or news2)
        awaited = [high_from, *(value.counts_from for value in beyond)]
        yield Review(
            news2=news2,
            news2_is_high=high_from <= now,
            critical=tuple(value for value in beyond if value.counts_from <= now),
            is_child=is_child(stay),
            recheck_at=min((time for time in awaited if now < time < np.inf), default=None),
        )


def _high_from(stay: Stay, news2: News2, steady: News2) -> float:
    if steady.score >= HIGH:
        return -np.inf
    odd = (name for name in VITAL_PARTS if news2.parts.get(name, 0) > steady.parts.get(name, 0))
    ends = []
    for name in odd:
        last, times = news2.taken_at[name], Charted.of(stay.readings, name).time
        gap = last - times[times < last].max(initial=-np.inf)
        ends.append(last + float(wait_after(np.minimum(gap, STREAM_HOURS))))
    return max(ends)
