"""A hazard's curves and products, averaged over their inputs by a fixed quadrature rule.

The log-hazard's dependence on an input is split into a straight part and a remainder. A gate is
taken as independent of its effects, which is exact where the gate is known.

A departure's curve counts at the charted value, and is not averaged: a normal result would else
lower the risk that no result gives, and so tell that the test was ordered.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from model.hazard.inputs import CLOCK, STAY_CLOCK, Inputs, kind_of, subjects_of
from model.hazard.terms import Curve, Hazard
from model.numerics.arrays import Bools, Floats, Ints
from model.numerics.compiled import compiled
from model.numerics.lanes import WIDTH, clamped, load, repeated, store, total

NODES = 9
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


# What `evaluate` gives for each input: its part of the mean; the straight part's slope, if it is
# Gaussian; the variance that this leaves; and its curves of the floor.
SHARE, GRADIENT, REMAINDER, FLOOR = PARTS = range(4)
_ON_FLOOR = -1
# This near is on the knot. The least trace of a curve would name a normal sign as raising the risk,
# and would bring in the floor.
_ROUNDING = 1e-12


class Table(NamedTuple):
    """All curves, sorted by input. Channel 0 is added; channels 2p+1 and 2p+2 are multiplied."""

    first_curve: Ints  # [I+1]
    channel: Ints
    first_knot: Ints  # [curves+1]
    knots: Floats
    values: Floats
    slopes: Floats  # From each knot to the next, and 0 from a curve's last
    channels: int
    nodes: Floats  # [I, 2·WIDTH], of which the last have no weight
    weights: Floats
    gaussian: Bools  # [I]
    charted: Bools  # [I]


def lay_out(hazard: Hazard, inputs: Inputs) -> Table:
    position = {name: i for i, name in enumerate(inputs.names)}
    entries: list[tuple[int, Curve]] = [(0, curve) for curve in hazard.curves]
    for p, term in enumerate(hazard.products):
        entries += [(2 * p + 1, term.gate), *((2 * p + 2, curve) for curve in term.effects)]
    entries += [(_ON_FLOOR, curve) for curve in (hazard.floor.curves if hazard.floor else ())]
    entries.sort(key=lambda entry: position[entry[1].input])
    curves = [curve for _, curve in entries]
    rules = quadrature_rules(inputs.names, hazard.population)
    nodes, weights = (np.pad(own, ((0, 0), (0, 2 * WIDTH - NODES))) for own in rules)
    return Table(
        np.searchsorted([position[curve.input] for curve in curves], np.arange(len(position) + 1)),
        np.array([channel for channel, _ in entries], dtype=np.int64),
        np.cumsum([0, *(len(curve.knots) for curve in curves)]),
        np.concatenate([np.empty(0), *(curve.knots for curve in curves)]),
        np.concatenate([np.empty(0), *(curve.values for curve in curves)]),
        np.concatenate([np.empty(0), *(_slopes(curve) for curve in curves)]),
        1 + 2 * len(hazard.products),
        nodes,
        weights,
        inputs.plus >= 0,
        inputs.charted,
    )


def _slopes(curve: Curve) -> Floats:
    return np.append(np.diff(curve.values) / np.diff(curve.knots), 0.0)


@compiled
def evaluate(table: Table, centre: Floats, spread: Floats, out: Floats) -> None:
    """Add to `out` [PARTS, T, I]."""
    first_curve, channels, first_knot, knots, values, slopes = table[:6]
    nodes, weights, gaussian, charted = table[7:]
    # Each curve at the centre, and how far it is from there at each node and on average. A level
    # stretch then gives its value exactly, so that a normal sign has no share at all.
    central, shift = np.empty(len(channels)), np.empty(len(channels))
    moves = np.empty((len(channels), 2 * WIDTH))
    average_sum, counted_sum = np.empty(table.channels), np.empty(table.channels)
    for t in range(len(centre)):
        for channel in range(table.channels):
            average_sum[channel] = counted_sum[channel] = 0.0
        for i in range(centre.shape[1]):
            middle, width = centre[t, i], spread[t, i]
            has_moved = t == 0 or middle != centre[t - 1, i] or width != spread[t - 1, i]
            for c in range(first_curve[i], first_curve[i + 1]):
                if has_moved:
                    first, last = first_knot[c], first_knot[c + 1] - 1
                    k = first
                    while k < last and middle >= knots[k + 1] - _ROUNDING:
                        k += 1
                    along = 0.0 if middle < knots[k] + _ROUNDING else middle - knots[k]
                    central[c], shift[c] = values[k] + slopes[k] * along, 0.0
                    if width > 0:
                        x = repeated(middle) + width * load(nodes, i, 0)
                        y = repeated(middle) + width * load(nodes, i, WIDTH)
                        at_x = at_y = repeated(0.0)
                        for k in range(first, last):
                            low, high = knots[k], knots[k + 1]
                            start = clamped(repeated(middle), low, high)
                            at_x += slopes[k] * (clamped(x, low, high) - start)
                            at_y += slopes[k] * (clamped(y, low, high) - start)
                        store(moves, c, 0, at_x)
                        store(moves, c, WIDTH, at_y)
                        shift[c] = total(
                            at_x * load(weights, i, 0) + at_y * load(weights, i, WIDTH)
                        )
                if channels[c] > 0:
                    average_sum[channels[c]] += central[c] + shift[c]
                    counted_sum[channels[c]] += central[c] + (0.0 if charted[i] else shift[c])

        for i in range(centre.shape[1]):
            is_uncertain = spread[t, i] > 0
            at_x = at_y = repeated(0.0)
            for c in range(first_curve[i], first_curve[i + 1]):
                channel = channels[c]
                if channel == _ON_FLOOR:
                    out[FLOOR, t, i] += central[c]
                    continue
                partner = channel - 1 + 2 * (channel % 2)
                counted = central[c] + (0.0 if charted[i] else shift[c])
                out[SHARE, t, i] += counted * (counted_sum[partner] / 2 if channel else 1.0)
                if is_uncertain:
                    factor = average_sum[partner] if channel else 1.0
                    at_x += factor * (load(moves, c, 0) - repeated(shift[c]))
                    at_y += factor * (load(moves, c, WIDTH) - repeated(shift[c]))
            if is_uncertain:
                x, y = at_x * load(weights, i, 0), at_y * load(weights, i, WIDTH)
                straight = 0.0
                if gaussian[i]:
                    straight = total(x * load(nodes, i, 0) + y * load(nodes, i, WIDTH))
                out[GRADIENT, t, i] = straight / spread[t, i]
                out[REMAINDER, t, i] = max(total(x * at_x + y * at_y) - straight**2, 0.0)
