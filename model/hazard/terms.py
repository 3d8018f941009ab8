"""The hazard's parameters: the log-hazard at a landmark is a baseline plus named terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from model.hazard.inputs import kind_of, subjects_of
from model.numerics.arrays import Floats

# Far beyond any value on the latent scale, so that a two-knot curve is a straight line.
_LINE_REACH = 1000.0


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight between its knots, and level beyond them: nothing is extrapolated."""

    input: str
    knots: Floats
    values: Floats

    @classmethod
    def line(
        cls,
        input: str,
        weight: float,
        centre: float = 0.0,
        low: float = -_LINE_REACH,
        high: float = _LINE_REACH,
    ) -> "Curve":
        """weight·(x − centre), with x held between `low` and `high`."""
        knots = np.array([low, high], dtype=float)
        return cls(input, knots, weight * (knots - centre))

    def __call__(self, x: Floats) -> Floats:
        return np.interp(x, self.knots, self.values)

    def scaled(self, factor: float) -> "Curve":
        return replace(self, values=factor * self.values)


@dataclass(frozen=True, eq=False)
class Product:
    """A cross term: `gate` says how much `effects` count. Each side is credited with half."""

    gate: Curve
    effects: tuple[Curve, ...]


@dataclass(frozen=True, eq=False)
class Blend:
    """A cross term of many inputs: height·(σ(offset + x) − σ(offset)), with σ the logistic curve.

    x is a weighted sum of the inputs' own terms, and each is credited in proportion to its part.
    No weight is negative, so a blend never turns a curve's direction.
    """

    weights: Mapping[str, float]
    offset: float
    height: float


@dataclass(frozen=True)
class Taper:
    """Past `knee`, the sum of all terms counts at the slope `kept`. The bend is about `width` wide.

    Each term gives up the same part of itself.
    """

    knee: float
    width: float
    kept: float

    def gain(self, total: Floats) -> Floats:
        return taper_gain(total, self.knee, self.width, self.kept)

    def scaled(self, factor: float) -> "Taper":
        return Taper(factor * self.knee, factor * self.width, self.kept)


def taper_gain(total: Any, knee: float, width: float, kept: float) -> Any:
    """Of an array, or of one number in compiled code."""
    total = total + (np.abs(total) < 1e-6) * (1e-6 - total)
    excess = np.logaddexp(0.0, (total - knee) / width) - np.logaddexp(0.0, -knee / width)
    return 1 - (1 - kept) * width * excess / total


@dataclass(frozen=True, eq=False)
class Floor:
    """The terms sum to at least `start` plus these curves, or `top` if that is less.

    The terms meet it in a bend about `width` wide. The curves are never negative: they share what
    the floor adds, and it adds nothing where all are zero.
    """

    curves: tuple[Curve, ...]
    start: float
    top: float
    width: float

    def scaled(self, factor: float) -> "Floor":
        curves = tuple(curve.scaled(factor) for curve in self.curves)
        return Floor(curves, factor * self.start, factor * self.top, factor * self.width)


@dataclass(frozen=True)
class ParameterError:
    """The standard deviation of the log-hazard's own error, from its sample and its hospitals.

    Its square is `baseline`² plus, over the subjects, (`relative` × that subject's share)².
    """

    baseline: float = 0.0
    relative: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Hazard:
    """The hourly hazard s hours past a landmark is exp(baseline + terms + slope·s).

    `population` holds, for each covariate, equally likely values that stand in when it is unknown.
    `unknown_sd` adds to the log-hazard's spread, by input, whenever that input is unknown.
    """

    baseline: float
    slope: float
    curves: tuple[Curve, ...]
    products: tuple[Product, ...] = ()
    population: Mapping[str, Floats] = field(default_factory=dict)
    unknown_sd: Mapping[str, float] = field(default_factory=dict)
    blends: tuple[Blend, ...] = ()
    taper: Taper | None = None
    floor: Floor | None = None
    error: ParameterError = ParameterError()

    @property
    def inputs(self) -> tuple[str, ...]:
        factors = [curve for term in self.products for curve in (term.gate, *term.effects)]
        least = self.floor.curves if self.floor else ()
        return tuple(dict.fromkeys(curve.input for curve in (*self.curves, *factors, *least)))

    def subjects(self, kind: str) -> tuple[str, ...]:
        return tuple(subjects_of(name)[0] for name in self.inputs if kind_of(name) == kind)

    def recalibrated(self, shift: float, scale: float) -> "Hazard":
        """The hazard whose log is `shift + scale` times this one's."""
        return replace(
            self,
            baseline=shift + scale * self.baseline,
            unknown_sd={name: scale * sd for name, sd in self.unknown_sd.items()},
            curves=tuple(curve.scaled(scale) for curve in self.curves),
            products=tuple(
                Product(term.gate, tuple(curve.scaled(scale) for curve in term.effects))
                for term in self.products
            ),
            blends=tuple(
                Blend(
                    {n: w / scale for n, w in own.weights.items()}, own.offset, scale * own.height
                )
                for own in self.blends
            ),
            taper=self.taper and self.taper.scaled(scale),
            floor=self.floor and self.floor.scaled(scale),
            error=replace(self.error, baseline=scale * self.error.baseline),
        )


def population_of(values: Sequence[float] | Floats) -> Floats:
    """Forty equally likely values that represent the known ones."""
    return np.quantile(values, (np.arange(40) + 0.5) / 40, method="inverted_cdf")


def linear_hazard(
    baseline: float,
    slope: float,
    signal_weights: Mapping[str, float],
    other_terms: Sequence[Curve] = (),
    population: Mapping[str, Floats] | None = None,
) -> Hazard:
    """The paper's hazard: α on each signal's history at the first rate, and lines in covariates."""
    lines = [Curve.line(f"history1:{name}", weight) for name, weight in signal_weights.items()]
    return Hazard(baseline, slope, (*lines, *other_terms), population=population or {})
