"""The candidate curves as columns of a matrix, each averaged over its input's posterior."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from model.hazard.curves import quadrature_rules
from model.hazard.inputs import kind_of, subjects_of
from model.hazard.terms import Curve, population_of
from model.numerics.arrays import Floats, Ints
from model.training.design import Candidate, candidates
from model.training.landmarks import Landmarks

_ROWS_FOR_KNOTS = 40_000


@dataclass(frozen=True)
class Basis:
    """Column j is a ramp of candidate `owner[j]`, zero where its input is at `reference[j]`.

    The references make every curve average zero over the training landmarks, so a contribution
    reads as a difference from the typical patient.
    """

    candidates: tuple[Candidate, ...]
    owner: Ints
    reference: Floats
    uncertainty: Floats  # Per candidate: its input's usual posterior variance.
    population: dict[str, Floats]
    columns: NDArray[np.float16]  # [all landmarks, ramps]

    def curve(self, index: int, weights: Floats) -> Curve:
        candidate, own = self.candidates[index], self.owner == index
        knots = candidate.knots
        ramps = (
            np.clip(knots[:, None], knots[:-1], knots[1:]) - self.reference[own]
        ) / candidate.units
        return Curve(candidate.input, knots, (ramps @ weights[own]).round(5))


def build_basis(table: Landmarks, training: Ints, linear: bool) -> Basis:
    """Knots, references and populations come from the `training` rows alone."""
    typical = training[table.trusted[training]]
    chance = table.weight[typical] / table.weight[typical].sum()
    typical = np.random.default_rng(0).choice(typical, _ROWS_FOR_KNOTS, p=chance)
    names, found, population = table.inputs.names, [], {}
    for i, name in enumerate(names):
        seen = table.centre[typical, i].astype(float)
        if kind_of(name) == "covariate":
            seen = seen[table.spread[typical, i] == 0]
            if len(seen):
                population[subjects_of(name)[0]] = population_of(seen).round(4)
        found += candidates(name, seen, table.cohort.trusted_hours, linear)

    owner = np.repeat(np.arange(len(found)), [len(candidate.units) for candidate in found])
    reference = np.empty(len(owner))
    columns = np.empty((len(table.time), len(owner)), np.float16)
    rules = quadrature_rules([candidate.input for candidate in found], population)
    for index, candidate in enumerate(found):
        i, own = names.index(candidate.input), np.flatnonzero(owner == index)
        clipped = _average_clipped(
            table.centre[:, i].copy(),
            table.spread[:, i].copy(),
            rules.nodes[index],
            rules.weights[index],
            candidate.knots,
        )
        reference[own] = candidate.knots[:-1] if candidate.nuisance else clipped[:, typical].mean(1)
        ramps = (clipped - reference[own, None]) / candidate.units[:, None]
        columns[:, own[0] : own[-1] + 1] = ramps.T
    variance = np.median(table.spread[typical], axis=0) ** 2
    uncertainty = np.array([variance[names.index(candidate.input)] for candidate in found])
    return Basis(tuple(found), owner, reference, uncertainty, population, columns)


def _average_clipped(
    centre: NDArray[np.float32],
    spread: NDArray[np.float32],
    nodes: Floats,
    weights: Floats,
    knots: Floats,
) -> NDArray[np.float32]:
    """[ramps, rows]: the input held between each pair of knots."""
    low, high = knots[:-1, None].astype(np.float32), knots[1:, None].astype(np.float32)
    if not spread.any():
        return np.clip(centre, low, high)
    total = np.zeros((len(low), len(centre)), np.float32)
    for node, weight in zip(nodes.tolist(), weights.tolist(), strict=True):
        total += weight * np.clip(centre + spread * node, low, high)
    return total
