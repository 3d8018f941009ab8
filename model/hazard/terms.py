"""The hazard's parameters: the log-hazard at a landmark is a baseline plus named terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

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

    @property
    def inputs(self) -> tuple[str, ...]:
        factors = [curve for term in self.products for curve in (term.gate, *term.effects)]
        return tuple(dict.fromkeys(curve.input for curve in (*self.curves, *factors)))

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
