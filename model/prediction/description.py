"""The hazard's terms in the units a clinician reads, for plots. Larger effects come first."""

from dataclasses import dataclass, replace

import numpy as np

from model.bundles.bundle import Bundle
from model.hazard.departures import KINDS
from model.hazard.inputs import NEVER_MEASURED, RECORD_CLOCK, kind_of, subjects_of
from model.hazard.terms import Curve
from model.numerics.arrays import Floats
from model.prediction.explanation import label_of
from model.readings.signals import CATALOGUE

_SAMPLES = 41
_SHOWN_RANGE = 4.0  # Population standard deviations, for a line that has no ends of its own.

_VIEWS = {
    "latest": "latest value",
    "fresh": "result of the last hours",
    "worst": "worst of the last hours",
    "daily_worst": "worst of the last day",
    "recent": "average of the last hours",
    "usual": "average of the last half day",
}
_TITLES = {
    "now": ("present value", None),
    "history": ("history over about {hours:.0f} h", None),
    "peak": ("recent high", None),
    "trough": ("recent low", None),
    "trend": ("change from the last {hours:.0f} h", "population standard deviations"),
    "contrast": ("difference", "population standard deviations"),
    "step": ("last change", "population standard deviations"),
    "swing": ("recent high less recent low", "population standard deviations"),
    "variability": ("variability", "hourly change, in population standard deviations"),
    "rise_high": ("rise within 48 h", "population standard deviations"),
    **{
        f"{view}_{side}": (f"{phrase}, {where} normal", None)
        for side, where in (("high", "above"), ("low", "below"))
        for view, phrase in _VIEWS.items()
    },
    "lapse": ("time since measured", f"hours ({NEVER_MEASURED:g} means never)"),
    "recent_count": ("measurements in the last hours", "fading count"),
    "daily_count": ("measurements in the last day", "fading count"),
    "milestone": ("time since", "hours"),
    "covariate": ("", "value"),
    "clock": ("", "hours"),
}


@dataclass(frozen=True)
class TermCurve:
    title: str
    x_label: str
    x: Floats
    y: Floats


@dataclass(frozen=True)
class TermSurface:
    """`z[i, j]` is the log-hazard added at `x[i]`, `y[j]`."""

    title: str
    x_label: str
    y_label: str
    x: Floats
    y: Floats
    z: Floats


def term_curves(bundle: Bundle) -> list[TermCurve]:
    """Each with its part of the blends, as in a patient who is otherwise normal."""
    propagator = bundle.propagators.each[0]
    names, curves = propagator.inputs.names, []
    for curve in bundle.hazard.curves:
        share = np.outer(curve.values, np.array(names) == curve.input)
        blended = propagator.blended(share)
        curves.append(_described(bundle, replace(curve, values=blended)))
    return sorted(curves, key=lambda curve: -np.ptp(curve.y))


def term_surfaces(bundle: Bundle) -> list[TermSurface]:
    surfaces = []
    for term in bundle.hazard.products:
        gate = _described(bundle, term.gate)
        for effect in (_described(bundle, curve) for curve in term.effects):
            labels = (f"{side.title} ({side.x_label})" for side in (effect, gate))
            title, z = f"{effect.title} × {gate.title}", np.outer(effect.y, gate.y)
            surfaces.append(TermSurface(title, next(labels), next(labels), effect.x, gate.x, z))
    return sorted(surfaces, key=lambda surface: -np.ptp(surface.z))


def _described(bundle: Bundle, curve: Curve) -> TermCurve:
    model, kind, subjects = bundle.longitudinal, kind_of(curve.input), subjects_of(curve.input)
    family = kind.rstrip("0123456789")
    phrase, x_label = _TITLES[family]
    if family != kind:
        phrase = phrase.format(hours=1 / model.history_rates[int(kind[len(family) :]) - 1])
    title = " against ".join(map(label_of, subjects)) + (f": {phrase}" if phrase else "")
    if curve.input == RECORD_CLOCK:
        title = "Hours since the first reading"

    x = np.union1d(curve.knots, np.linspace(curve.knots[0], curve.knots[-1], _SAMPLES))
    if x_label is None and len(curve.knots) == 2 and kind not in KINDS:
        low, high = np.clip(curve.knots, -_SHOWN_RANGE, _SHOWN_RANGE)
        x = np.linspace(low, high, _SAMPLES)
    y = curve(x)
    if x_label is None:
        x_label = CATALOGUE[subjects[0]].unit
        x = model.scalings[model.signals.index(subjects[0])].from_latent(x)
    return TermCurve(title, x_label, np.expm1(x) if family == "milestone" else x, y)
