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


class Table(NamedTuple):
    """All curves, sorted by input. Channel 0 is added; channels 2p+1 and 2p+2 are multiplied."""

    first_curve: Ints  # [I+1]
    channel: Ints
    first_knot: Ints  # [curves+1]
    knots: Floats
    values: Floats
    channels: int
    nodes: Floats  # [I, NODES]
    weights: Floats  # [I, NODES]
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
    return Table(
        np.searchsorted([position[curve.input] for curve in curves], np.arange(len(position) + 1)),
        np.array([channel for channel, _ in entries], dtype=np.int64),
        np.cumsum([0, *(len(curve.knots) for curve in curves)]),
        np.concatenate([np.empty(0), *(curve.knots for curve in curves)]),
        np.concatenate([np.empty(0), *(curve.values for curve in curves)]),
        1 + 2 * len(hazard.products),
        *quadrature_rules(inputs.names, hazard.population),
        inputs.plus >= 0,
        inputs.charted,
    )


@compiled
def evaluate(table: Table, centre: Floats, spread: Floats, out: Floats) -> None:
    """Add to `out` [PARTS, T, I]."""
    first_curve, channels, first_knot, knots, values, _, nodes, weights, gaussian, charted = table
    # A last column holds the value at the centre.
    at_node = np.empty((len(channels), NODES + 1))
    average, counted = np.empty(len(channels)), np.empty(len(channels))
    average_sum, counted_sum = np.empty(table.channels), np.empty(table.channels)
    effect = np.zeros(NODES)
    for t in range(len(centre)):
        for channel in range(table.channels):
            average_sum[channel] = counted_sum[channel] = 0.0
        for i in range(centre.shape[1]):
            middle, width = centre[t, i], spread[t, i]
            has_moved = t == 0 or middle != centre[t - 1, i] or width != spread[t - 1, i]
            for c in range(first_curve[i], first_curve[i + 1]):
                if has_moved:
                    mean, k, last = 0.0, first_knot[c], first_knot[c + 1] - 2
                    for n in range(0 if width > 0 else NODES, NODES + 1):
                        x = middle + width * nodes[i, n] if n < NODES else middle
                        if n == NODES:  # The nodes before it ascend, if they carry weight.
                            k = first_knot[c]
                        while k < last and x > knots[k + 1]:
                            k += 1
                        along = (x - knots[k]) / (knots[k + 1] - knots[k])
                        along = min(max(along, 0.0), 1.0) if x == x else x
                        at_node[c, n] = values[k] * (1 - along) + values[k + 1] * along
                        if n < NODES:
                            mean += at_node[c, n] * weights[i, n]
                    average[c] = mean if width > 0 else at_node[c, NODES]
                    counted[c] = at_node[c, NODES] if charted[i] else average[c]
                if channels[c] > 0:
                    average_sum[channels[c]] += average[c]
                    counted_sum[channels[c]] += counted[c]

        for i in range(centre.shape[1]):
            is_uncertain = spread[t, i] > 0
            for c in range(first_curve[i], first_curve[i + 1]):
                channel = channels[c]
                if channel == _ON_FLOOR:
                    out[FLOOR, t, i] += at_node[c, NODES]
                    continue
                partner = channel - 1 + 2 * (channel % 2)
                out[SHARE, t, i] += counted[c] * (counted_sum[partner] / 2 if channel else 1.0)
                if is_uncertain:
                    factor = average_sum[partner] if channel else 1.0
                    for n in range(NODES):
                        effect[n] += factor * (at_node[c, n] - average[c])
            if is_uncertain:
                variance = straight = 0.0
                for n in range(NODES):
                    variance += weights[i, n] * effect[n] ** 2
                    straight += weights[i, n] * effect[n] * nodes[i, n]
                    effect[n] = 0.0
                if not gaussian[i]:
                    straight = 0.0
                out[GRADIENT, t, i] = straight / spread[t, i]
                out[REMAINDER, t, i] = max(variance - straight**2, 0.0)
