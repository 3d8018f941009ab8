"""What makes one log-hazard of the inputs' own terms: blends, taper, floor and error."""

from typing import NamedTuple

import numpy as np

from model.hazard.curves import FLOOR, GRADIENT, REMAINDER, SHARE
from model.hazard.inputs import Inputs, subjects_of
from model.hazard.terms import Floor, Hazard, Taper, taper_gain
from model.numerics.arrays import Floats, Ints
from model.numerics.compiled import compiled, subroutine

# An assumption: a floor is unsure by this much of its signs' spread, so silence still widens it.
_FLOOR_DOUBT = 0.35
_NO_TAPER, _NO_FLOOR = Taper(0.0, 1.0, 1.0), Floor((), 0.0, 0.0, 1.0)
_taper_gain = subroutine(taper_gain)

# What `combine` gives for each time: the mean; the variance but for the straight parts'; and how
# much of that is the error of the hazard's own parameters.
MEAN, REST, ERROR = SUMS = range(3)


class Recipe(NamedTuple):
    baseline: float
    blend_weights: Floats  # [B, I]
    blends: Floats  # [B, 3]: half the offset, its tanh, and the height
    taper: tuple[float, float, float]
    floor: tuple[float, float, float]
    floor_doubt: Floats  # [I]
    unknown_sd: Floats  # [I]
    subjects: Ints  # [I, 2]: each takes half of the credit
    baseline_error: float
    relative_error: Floats  # [S]
    plus: Ints  # [I]
    minus: Ints  # [I]


def recipe_of(hazard: Hazard, inputs: Inputs) -> Recipe:
    names, taper, floor = inputs.names, hazard.taper or _NO_TAPER, hazard.floor or _NO_FLOOR
    weights = [[own.weights.get(name, 0.0) for name in names] for own in hazard.blends]
    blends = [(own.offset / 2, np.tanh(own.offset / 2), own.height) for own in hazard.blends]
    on_floor = [curve.input for curve in floor.curves]
    subjects = [[inputs.subjects.index(subjects_of(name)[k]) for k in (0, -1)] for name in names]
    return Recipe(
        float(hazard.baseline),
        np.array(weights, dtype=float).reshape(len(blends), len(names)),
        np.array(blends, dtype=float).reshape(-1, 3),
        (float(taper.knee), float(taper.width), float(taper.kept)),
        (float(floor.start), float(floor.top), float(floor.width)),
        np.isin(names, on_floor) * _FLOOR_DOUBT / max(len(on_floor), 1) ** 0.5,
        np.array([hazard.unknown_sd.get(name, 0.0) for name in names], dtype=float),
        np.array(subjects, dtype=np.int64).reshape(-1, 2),
        float(hazard.error.baseline),
        np.array([hazard.error.relative.get(name, 0.0) for name in inputs.subjects], dtype=float),
        inputs.plus,
        inputs.minus,
    )


@compiled
def combine(
    recipe: Recipe, spread: Floats, parts: Floats, sums: Floats, credited: Floats, slopes: Floats
) -> None:
    """Rescale the curves' `parts`, and fill in `sums` [SUMS, T].

    Add each subject's share to `credited` [T, S], and the straight parts to `slopes` [T, layers·D].
    """
    baseline, weights, blends, taper, (start, top, width), doubt, unknown_sd = recipe[:7]
    subjects, baseline_error, relative_error, plus, minus = recipe[7:]
    inputs = spread.shape[1]
    gain = np.empty(inputs)
    for t in range(len(spread)):
        for i in range(inputs):
            gain[i] = 1.0
        for b in range(len(blends)):
            half = 0.0
            for i in range(inputs):
                half += parts[SHARE, t, i] * weights[b, i] / 2
            half = 1e-6 if abs(half) < 1e-6 else half
            chord = (np.tanh(blends[b, 0] + half) - blends[b, 1]) / (4 * half)
            for i in range(inputs):
                gain[i] += blends[b, 2] * chord * weights[b, i]

        total = points = 0.0
        for i in range(inputs):
            total += gain[i] * parts[SHARE, t, i]
            points += parts[FLOOR, t, i]
        tapered = _taper_gain(total, taper[0], taper[1], taper[2])
        lift = 0.0
        if points > 0:
            lift = width * np.logaddexp(0.0, (min(start + points, top) - tapered * total) / width)
        follows = np.exp(-lift / width)  # How far the sum follows the terms, and not the floor.

        rest = relative = 0.0
        for i in range(inputs):
            factor = gain[i] * tapered
            parts[SHARE, t, i] *= factor
            parts[GRADIENT, t, i] *= follows * factor
            own = factor**2 * parts[REMAINDER, t, i] + (spread[t, i] * unknown_sd[i]) ** 2
            parts[REMAINDER, t, i] = (
                follows**2 * own + ((1 - follows) * doubt[i] * spread[t, i]) ** 2
            )
            rest += parts[REMAINDER, t, i]
            for k in range(2):
                credited[t, subjects[i, k]] += parts[SHARE, t, i] / 2
            if plus[i] >= 0:
                slopes[t, plus[i]] += parts[GRADIENT, t, i]
            if minus[i] >= 0:
                slopes[t, minus[i]] -= parts[GRADIENT, t, i]
        for s in range(len(relative_error)):
            relative += (credited[t, s] * relative_error[s]) ** 2
        for i in range(inputs if lift > 0 else 0):
            lifted = lift * parts[FLOOR, t, i] / points
            parts[SHARE, t, i] += lifted
            for k in range(2):
                credited[t, subjects[i, k]] += lifted / 2

        sums[MEAN, t] = baseline + tapered * total + lift
        sums[ERROR, t] = baseline_error**2 + follows**2 * relative
        sums[REST, t] = rest + sums[ERROR, t]
