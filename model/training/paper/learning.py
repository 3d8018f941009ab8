"""The outer loop: AdaGrad on the global parameters, resumable from a checkpoint."""

import hashlib
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import delayed

from model.errors import InputError
from model.files import staged_file
from model.numerics.arrays import Floats
from model.training.events import FollowUp
from model.training.paper.landmarks import Landmarks
from model.training.paper.local_fit import Event, global_gradient
from model.training.paper.parameters import Globals
from model.training.paper.settings import Recipe
from model.training.paper.windows import Inputs, Window
from model.training.paper.workers import pool
from model.training.progress import progress

CHECKPOINT_EVERY = 25


class _Progress(NamedTuple):
    iteration: int
    converged: bool
    parameters: Floats
    squared_gradients: Floats


def learn_globals(
    landmarks: Landmarks, inputs: Inputs, recipe: Recipe, checkpoint: Path | None = None
) -> Globals:
    """The result depends on the seed alone: not on the number of cores, nor on interruptions."""
    start = Globals.initial(
        len(inputs.signals), len(inputs.centre), recipe.shared, landmarks.log_event_rate()
    )
    # The slope multiplies hundreds of hours, so its steps are per longest follow-up.
    rates = start.with_flat(np.full(len(start.flat()), recipe.learning_rate))
    rates = rates._replace(slope=rates.slope / landmarks.longest_follow_up())

    identity = fingerprint(landmarks, inputs, replace(recipe, iterations=0))
    reached = _Progress(0, False, start.flat(), np.zeros_like(start.flat()))
    if checkpoint is not None and checkpoint.exists():
        reached = _load(checkpoint, identity, recipe.iterations)
    done, converged, parameters, squares = reached

    # A short run is over before other processes could have started.
    workers = recipe.stays_per_step if recipe.iterations - done > CHECKPOINT_EVERY else 1
    with pool(workers) as parallel:
        for iteration in progress(range(done, recipe.iterations), "J-LTM", "step"):
            if converged:
                break
            theta = start.with_flat(parameters)
            batch = _minibatch(landmarks, inputs, recipe, iteration)
            tasks = (delayed(global_gradient)(theta, *problem, recipe) for problem in batch)
            gradient = np.sum(list(parallel(tasks)), axis=0)
            if not np.isfinite(gradient).all():
                raise ArithmeticError(f"The gradient is not finite at iteration {iteration}.")
            squares = squares + gradient**2
            step = rates.flat() * gradient / (np.sqrt(squares) + 1e-8)
            parameters = parameters + step
            change = np.linalg.norm(step) / np.linalg.norm(parameters)
            converged = bool(change < recipe.tolerance)
            last = converged or iteration + 1 == recipe.iterations
            if checkpoint is not None and (last or (iteration + 1) % CHECKPOINT_EVERY == 0):
                _save(
                    checkpoint, identity, _Progress(iteration + 1, converged, parameters, squares)
                )
    return start.with_flat(parameters)


def fingerprint(landmarks: Landmarks, inputs: Inputs, recipe: Recipe) -> str:
    """Changes with the data or the settings."""
    digest = hashlib.sha256(repr((recipe, inputs.scalings)).encode())
    for array in (landmarks.case, landmarks.time, *landmarks.after, inputs.centre):
        digest.update(array.tobytes())
    for case in landmarks.cases:
        digest.update(case.id.encode() + case.stay.readings.value.tobytes())
    return digest.hexdigest()


def _minibatch(
    landmarks: Landmarks, inputs: Inputs, recipe: Recipe, iteration: int
) -> list[tuple[Window, Event]]:
    """Landmarks drawn evenly from all stays' grids, so that the gradient is unbiased."""
    random = np.random.default_rng([recipe.seed, iteration])
    batch: list[tuple[Window, Event]] = []
    for row in random.integers(len(landmarks.time), size=recipe.stays_per_step):
        window = inputs.window(landmarks.cases[landmarks.case[row]].stay, landmarks.time[row])
        after = FollowUp._make(np.array(column[row]) for column in landmarks.after)
        batch.append((window, (after, random.standard_normal(recipe.monte_carlo_samples))))
    return batch


def _save(path: Path, identity: str, reached: _Progress) -> None:
    with staged_file(path) as staging, staging.open("wb") as file:
        np.savez(file, identity=identity, **reached._asdict())


def _load(path: Path, identity: str, iterations: int) -> _Progress:
    try:
        with np.load(path) as saved:
            same_run = saved["identity"] == identity
            iteration, converged, *vectors = (saved[name] for name in _Progress._fields)
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path} is not a usable checkpoint: delete it to start again.") from None
    if not same_run or iteration > iterations:
        raise InputError(
            f"{path} is the checkpoint of a run with other data or settings: delete it to start "
            "again."
        )
    return _Progress(int(iteration), bool(converged), *vectors)
