"""The study's slow part: J-LTM's training, and its local fit at every evaluation point."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from model.files import staged_file
from model.numerics.arrays import Floats
from model.study.sample import Side
from model.training.paper.learning import fingerprint, learn_globals
from model.training.paper.parameters import Globals
from model.training.paper.settings import Recipe
from model.training.paper.windows import Inputs
from model.training.paper.workers import infer_all


class Posteriors(NamedTuple):
    """One row an evaluation point. None of these fits has seen the outcome."""

    mean: Floats  # [points, D]: the signals' weighted histories
    covariance: Floats  # [points, D, D]
    loadings: Floats  # [points, D, R+1]


def fit_joint_model(
    train: Side, test: Side, inputs: Inputs, recipe: Recipe, checkpoints: Path
) -> tuple[Globals, Posteriors, Posteriors]:
    """Whatever `checkpoints` holds of the same run is not done again."""
    theta = learn_globals(train.landmarks, inputs, recipe, checkpoints / "globals.npz")
    on_train, on_test = (
        _posteriors(theta, side, inputs, recipe, checkpoints) for side in (train, test)
    )
    return theta, on_train, on_test


def _posteriors(
    theta: Globals, side: Side, inputs: Inputs, recipe: Recipe, checkpoints: Path
) -> Posteriors:
    path = checkpoints / f"{fingerprint(side.landmarks, inputs, recipe)}.npz"
    if not path.exists():
        fits = infer_all(theta, inputs, side.points, recipe)
        rows = [(fit.mean, fit.covariance, fit.local.loadings) for fit in fits]
        found = Posteriors._make(np.array(column) for column in zip(*rows, strict=True))
        with staged_file(path) as staging, staging.open("wb") as file:
            np.savez(file, **found._asdict())
    with np.load(path) as saved:
        return Posteriors(**saved)
