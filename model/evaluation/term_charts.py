"""The geometry of one small chart for each of the hazard's terms.

A model has hundreds of terms, and Matplotlib would take a minute and megabytes over them, so the
report's template draws these as plain SVG.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from model.numerics.arrays import Floats
from model.prediction.description import TermCurve, TermSurface

# The plotting area, in the units of the template's viewBox.
LEFT, RIGHT, TOP, BOTTOM = 34, 228, 8, 118

_TICKS = MaxNLocator(5, steps=[1, 2, 5, 10])


@dataclass(frozen=True)
class TermChart:
    """`lines` are SVG point lists, and a tick is its position and its text."""

    title: str
    x_label: str
    lines: list[str]
    key: str
    zero: float
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def term_charts(
    curves: Sequence[TermCurve], surfaces: Sequence[TermSurface]
) -> tuple[list[TermChart], list[TermChart]]:
    """All on one vertical scale, so that a term that matters little looks flat."""
    heights = [*(curve.y for curve in curves), *(surface.z for surface in surfaces)]
    low = min([-0.1, *(float(own.min()) for own in heights)])
    high = max([0.1, *(float(own.max()) for own in heights)])
    return (
        [_chart(curve.title, curve.x_label, curve.x, [curve.y], low, high) for curve in curves],
        [_surface_chart(surface, low, high) for surface in surfaces],
    )


def _surface_chart(surface: TermSurface, low: float, high: float) -> TermChart:
    """A surface is a product, so its two extreme sections enclose all the others."""
    steepest = surface.z[np.ptp(surface.z, axis=1).argmax()]
    first, second = sorted((int(steepest.argmin()), int(steepest.argmax())))
    key = f"{surface.y_label}: solid at {surface.y[first]:.4g}, dashed at {surface.y[second]:.4g}"
    sections = [surface.z[:, first], surface.z[:, second]]
    return _chart(surface.title, surface.x_label, surface.x, sections, low, high, key)


def _chart(
    title: str, x_label: str, x: Floats, ys: list[Floats], low: float, high: float, key: str = ""
) -> TermChart:
    start, stop = float(x.min()), float(x.max())
    across = np.interp(x, (start, stop), (LEFT, RIGHT))
    downs = (np.interp(y, (low, high), (BOTTOM, TOP)) for y in ys)
    return TermChart(
        title=title,
        x_label=x_label,
        lines=[" ".join(map("{:.1f},{:.1f}".format, across, down)) for down in downs],
        key=key,
        zero=round(float(np.interp(0, (low, high), (BOTTOM, TOP))), 1),
        x_ticks=_ticks(start, stop, LEFT, RIGHT),
        y_ticks=_ticks(low, high, BOTTOM, TOP),
    )


def _ticks(low: float, high: float, start: int, stop: int) -> list[tuple[float, str]]:
    return [
        (round(float(np.interp(value, (low, high), (start, stop))), 1), f"{value:g}")
        for value in np.round(_TICKS.tick_values(low, high), 9) + 0.0
        if low <= value <= high
    ]
