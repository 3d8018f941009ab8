"""The geometry of the charts. Templates turn it into SVG.

Positions are percentages of the plot, so a chart fits any width while its text keeps its size.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from model.policy import Policy


@dataclass(frozen=True)
class Tick:
    position: float
    label: str


@dataclass(frozen=True)
class Axis:
    """`start` is drawn at 0% and `end` at 100%, so a vertical axis runs from high to low."""

    start: float
    end: float
    marks: tuple[tuple[float, str], ...] = ()

    def __call__(self, value: float) -> float:
        value = min(max(value, min(self.start, self.end)), max(self.start, self.end))
        share = (value - self.start) / (self.end - self.start)
        return round(100 * share, 2) + 0.0

    @property
    def ticks(self) -> list[Tick]:
        return [Tick(self(value), label) for value, label in self.marks]


@dataclass(frozen=True)
class Plot:
    x: Axis
    y: Axis

    def line(self, xs: Iterable[float], ys: Iterable[float]) -> str:
        points = [f"{self.x(x):g} {self.y(y):g}" for x, y in zip(xs, ys, strict=True)]
        return "M" + "L".join(points) if points else ""

    def band(self, xs: Sequence[float], lower: Sequence[float], upper: Sequence[float]) -> str:
        return self.line([*xs, *reversed(xs)], [*upper, *reversed(lower)]) + "Z" if xs else ""

    def dots(self, xs: Iterable[float], ys: Iterable[float]) -> str:
        """Strokes of no length, which round caps turn into dots that no stretching distorts."""
        spots = (f"M{self.x(x):.1f} {self.y(y):.0f}h0" for x, y in zip(xs, ys, strict=True))
        return "".join(dict.fromkeys(spots))


def decision_levels(policy: Policy) -> dict[str, float]:
    """An interval wholly above the first is an alert, and one wholly below the last is none."""
    balance = policy.l1 / (1 + policy.l1)
    if policy.l2 >= balance:
        return {"alert above": balance}
    return {"alert above": 1 - policy.l2 / policy.l1, "no alert below": policy.l2}


def value_axis(low: float, high: float, factor: float = 1, suffix: str = "") -> Axis:
    """A vertical axis that covers `low` to `high` and ends on round numbers."""
    if high - low < 1e-9:
        low, high = low - (abs(low) * 0.05), high + (abs(high) * 0.05 or 1)
    magnitude = 10 ** math.floor(math.log10((high - low) / 3.5))
    step = next(m * magnitude for m in (1, 2, 5, 10) if m * magnitude >= (high - low) / 3.5)
    values = [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
    marks = tuple((value, f"{round(value * factor, 8):.10g}{suffix}") for value in values)
    return Axis(values[-1], values[0], marks)


def past_axis(hours: float, most_ticks: int, present: str) -> Axis:
    """A horizontal axis of hours before the present, which needs no time zone."""
    hours = max(hours, 1)
    step = next((s for s in (1, 2, 3, 6, 12, 24) if hours / s < most_ticks), 48)
    marks = [(-float(h), f"−{h} h" if h else present) for h in range(0, int(hours) + 1, step)]
    return Axis(-hours, 0, tuple(marks))


def future_axis(hours: int) -> Axis:
    return Axis(0, hours, tuple((h, f"+{h} h" if h else "now") for h in range(0, hours + 1, 12)))
