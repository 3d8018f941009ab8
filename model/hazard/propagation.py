"""Pushes the posterior through the hazard's terms, to a Gaussian over the log-hazard.

Each curve is averaged over its input by a fixed quadrature rule. The log-hazard's dependence on an
input is then split into a straight part, which is carried through the posterior's full covariance,
and a remainder, which is taken as independent of the others. With straight lines there is no
remainder and the result is the paper's closed form. A gate is taken as independent of its effects,
which is exact where the gate is known.

A departure's curve counts at the charted value, and is not averaged: a normal result would else
lower the risk that no result gives, and so tell that the test was ordered.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from model.hazard.inputs import CLOCK, STAY_CLOCK, Inputs, kind_of, subjects_of
from model.hazard.terms import Curve, Floor, Hazard
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.tracking import Posterior
from model.numerics.arrays import Floats, Ints
from model.numerics.compiled import compiled
from model.readings.stay import Stay

NODES = 9
# An assumption: a floor is unsure by this much of its signs' spread, so silence still widens it.
_FLOOR_DOUBT = 0.35
# Equally likely hours from an unknown admission to the first reading. An assumption: a feed may
# join a stay at any point, but most often near its start.
_UNSEEN_HOURS = np.array([0.0, 0.5, 1.0, 1.5, 2.0, 4.0, 8.0, 24.0, 72.0])
# Equally likely hours since an unknown admission, over all the hours that a ward watches.
_WATCHED_HOURS = np.array([3.0, 8.0, 13.0, 18.0, 24.0, 32.0, 44.0, 60.0, 96.0])


class Rules(NamedTuple):
    """Input i takes the value `centre + spread·nodes[i, k]` with chance `weights[i, k]`."""

    nodes: Floats
    weights: Floats


def quadrature_rules(names: Sequence[str], population: Mapping[str, Floats]) -> Rules:
    hermite, mass = hermegauss(NODES)
    nodes, weights = np.tile(hermite, (len(names), 1)), np.tile(mass / mass.sum(), (len(names), 1))
    for i, name in enumerate(names):
        if name in (CLOCK, STAY_CLOCK):
            nodes[i], weights[i] = _UNSEEN_HOURS if name == CLOCK else _WATCHED_HOURS, 1 / NODES
        elif kind_of(name) == "covariate":
            nodes[i], weights[i] = _condensed(population[subjects_of(name)[0]])
    return Rules(nodes, weights)


def _condensed(population: Floats) -> tuple[Floats, Floats]:
    values, counts = np.unique(population, return_counts=True)
    if len(values) > NODES:
        groups = np.array_split(np.sort(population), NODES)
        values, counts = np.array([g.mean() for g in groups]), np.array([len(g) for g in groups])
    padding = (0, NODES - len(values))
    return np.pad(values, padding), np.pad(counts / counts.sum(), padding)


class _Table(NamedTuple):
    """All curves, sorted by input. Channel 0 is added; channels 2p+1 and 2p+2 are multiplied."""

    first_curve: Ints  # [I+1]
    channel: Ints
    first_knot: Ints  # [curves+1]
    knots: Floats
    values: Floats
    channels: int


class Moments(NamedTuple):
    share: Floats  # [T, I]: each input's part of the mean
    gradient: Floats  # [T, I]: the straight part's slope, for Gaussian inputs
    remainder: Floats  # [T, I]: the variance that the straight part leaves
    error: Floats  # [T]: the variance from the error of the hazard's own parameters


@dataclass(frozen=True)
class Propagated:
    mean: Floats  # [T]
    sd: Floats  # [T]
    moments: Moments
    centre: Floats  # [T, I]
    spread: Floats  # [T, I]
    covariance_with_posterior: Floats  # [T, layers·D]


class Propagator:
    """A hazard laid out for evaluation."""

    def __init__(self, hazard: Hazard, model: Longitudinal) -> None:
        self.baseline = hazard.baseline
        self.inputs = Inputs(hazard.inputs, model)
        self._rules = quadrature_rules(self.inputs.names, hazard.population)
        self._table = _lay_out(hazard, self.inputs.names)
        self._unknown_sd = np.array([hazard.unknown_sd.get(name, 0.0) for name in hazard.inputs])
        self._taper, self._floor, names = hazard.taper, hazard.floor, self.inputs.names
        self._offset, self._height = np.reshape(
            [(b.offset, b.height) for b in hazard.blends], (-1, 2)
        ).T
        self._blend_weights = np.array(
            [[own.weights.get(name, 0.0) for name in names] for own in hazard.blends]
        )
        self._on_floor = [
            names.index(c.input) for c in (hazard.floor.curves if hazard.floor else ())
        ]
        self._floor_doubt = np.zeros(len(names))
        self._floor_doubt[self._on_floor] = _FLOOR_DOUBT / max(len(self._on_floor), 1) ** 0.5
        self._error = hazard.error.baseline
        self._relative = np.array([hazard.error.relative.get(s, 0.0) for s in self.inputs.subjects])

    def moments(self, centre: Floats, spread: Floats) -> Moments:
        layout = self._table, self._rules, self.inputs.plus
        share, gradient, remainder, _ = _moments(*layout, centre, spread)
        if spread[:, self.inputs.charted].any():
            share = _moments(*layout, centre, spread * ~self.inputs.charted)[0]
        gain, unknown = self.gain(share), (spread * self._unknown_sd) ** 2
        share = share * gain
        relative = (share @ self.inputs.credit) ** 2 @ self._relative**2
        own = self._lift(share, centre, self._floor) if self._floor else np.ones((len(share), 1))
        gradient, remainder = own * gain * gradient, own**2 * (gain**2 * remainder + unknown)
        remainder += ((1 - own) * self._floor_doubt * spread) ** 2
        return Moments(share, gradient, remainder, self._error**2 + own[:, 0] ** 2 * relative)

    def _lift(self, share: Floats, centre: Floats, floor: Floor) -> Floats:
        """Add the floor's part to `share`. Gives [T, 1]: how far the sum follows the terms."""
        columns = self._on_floor
        points = np.array([own(centre[:, i]) for own, i in zip(floor.curves, columns, strict=True)])
        total = points.sum(axis=0)
        above = np.minimum(floor.start + total, floor.top) - share.sum(axis=1)
        lift = floor.width * np.logaddexp(0, above / floor.width) * (total > 0)
        np.add.at(share.T, columns, points * lift / np.maximum(total, 1e-300))
        return np.exp(-lift / floor.width)[:, None]

    def gain(self, share: Floats) -> Floats:
        """[T, I]: the factor on each input's term, for its part of the blends and of the taper."""
        gain = np.ones_like(share)
        if len(offset := self._offset):
            half = share @ self._blend_weights.T / 2
            half = np.where(np.abs(half) < 1e-6, 1e-6, half)
            chord = (np.tanh(offset / 2 + half) - np.tanh(offset / 2)) / (4 * half)
            gain += (self._height * chord) @ self._blend_weights
        if self._taper:
            gain *= self._taper.gain((gain * share).sum(axis=1, keepdims=True))
        return gain

    def __call__(self, posterior: Posterior, stay: Stay) -> Propagated:
        centre, spread = self.inputs.at(posterior, stay)
        moments = self.moments(centre, spread)
        straight, covariance = _straight_variance(
            moments.gradient, self.inputs.plus, self.inputs.minus, posterior.covariance
        )
        mean = self.baseline + moments.share.sum(axis=1)
        rest = moments.remainder.sum(axis=1) + moments.error
        sd = np.sqrt(np.maximum(straight, 0.0) + rest)
        if not (np.isfinite(mean).all() and np.isfinite(sd).all()):
            raise ArithmeticError("The log-hazard is not finite.")
        return Propagated(mean, sd, moments, centre, spread, covariance)


def _lay_out(hazard: Hazard, names: tuple[str, ...]) -> _Table:
    position = {name: i for i, name in enumerate(names)}
    entries: list[tuple[int, Curve]] = [(0, curve) for curve in hazard.curves]
    for p, term in enumerate(hazard.products):
        entries += [(2 * p + 1, term.gate), *((2 * p + 2, curve) for curve in term.effects)]
    entries.sort(key=lambda entry: position[entry[1].input])
    curves = [curve for _, curve in entries]
    return _Table(
        np.searchsorted([position[curve.input] for curve in curves], np.arange(len(names) + 1)),
        np.array([channel for channel, _ in entries], dtype=np.int64),
        np.cumsum([0, *(len(curve.knots) for curve in curves)]),
        np.concatenate([np.empty(0), *(curve.knots for curve in curves)]),
        np.concatenate([np.empty(0), *(curve.values for curve in curves)]),
        1 + 2 * len(hazard.products),
    )


@compiled
def _moments(table: _Table, rules: Rules, plus: Ints, centre: Floats, spread: Floats) -> Moments:
    out = Moments(
        np.zeros(centre.shape), np.zeros(centre.shape), np.zeros(centre.shape), np.zeros(0)
    )
    at_node, average = np.empty((len(table.channel), NODES)), np.empty(len(table.channel))
    total, effect = np.empty(table.channels), np.empty(NODES)
    for t in range(len(centre)):
        for channel in range(table.channels):
            total[channel] = 0.0
        for i in range(centre.shape[1]):
            uncertain = spread[t, i] > 0
            for c in range(table.first_curve[i], table.first_curve[i + 1]):
                average[c], k, last = 0.0, table.first_knot[c], table.first_knot[c + 1] - 2
                for n in range(NODES if uncertain else 1):
                    x = centre[t, i] + spread[t, i] * rules.nodes[i, n]
                    while k < last and x > table.knots[k + 1]:  # Nodes that carry weight ascend.
                        k += 1
                    along = (x - table.knots[k]) / (table.knots[k + 1] - table.knots[k])
                    along = min(max(along, 0.0), 1.0) if x == x else x
                    at_node[c, n] = table.values[k] * (1 - along) + table.values[k + 1] * along
                    average[c] += at_node[c, n] * (rules.weights[i, n] if uncertain else 1.0)
                total[table.channel[c]] += average[c]

        for i in range(centre.shape[1]):
            for n in range(NODES):
                effect[n] = 0.0
            for c in range(table.first_curve[i], table.first_curve[i + 1]):
                channel = table.channel[c]
                partner = total[channel - 1 + 2 * (channel % 2)] if channel else 1.0
                out.share[t, i] += average[c] * partner * (0.5 if channel else 1.0)
                if spread[t, i] > 0:
                    for n in range(NODES):
                        effect[n] += partner * (at_node[c, n] - average[c])
            if spread[t, i] > 0:
                variance = straight = 0.0
                for n in range(NODES):
                    variance += rules.weights[i, n] * effect[n] ** 2
                    straight += rules.weights[i, n] * effect[n] * rules.nodes[i, n]
                if plus[i] < 0:
                    straight = 0.0
                out.gradient[t, i] = straight / spread[t, i]
                out.remainder[t, i] = max(variance - straight**2, 0.0)
    return out


@compiled
def _straight_variance(
    gradient: Floats, plus: Ints, minus: Ints, covariance: Floats
) -> tuple[Floats, Floats]:
    times, size = covariance.shape[0], covariance.shape[1]
    variance, with_posterior = np.zeros(times), np.zeros((times, size))
    for t in range(times):
        weight = np.zeros(size)
        for i in range(len(plus)):
            if plus[i] >= 0:
                weight[plus[i]] += gradient[t, i]
            if minus[i] >= 0:
                weight[minus[i]] -= gradient[t, i]
        for row in range(size):
            total = 0.0
            for column in range(size):
                total += covariance[t, row, column] * weight[column]
            with_posterior[t, row] = total
            variance[t] += weight[row] * total
    return variance, with_posterior
