"""Local fits are independent, and SciPy holds the interpreter lock, so they run in processes."""

from collections.abc import Iterator, Sequence

import numpy as np
from joblib import Parallel, cpu_count, delayed

from model.readings.stay import Stay
from model.training.paper.local_fit import Posterior, infer
from model.training.paper.parameters import Globals
from model.training.paper.settings import Recipe
from model.training.paper.windows import Inputs
from model.training.progress import progress


def pool(most: int) -> Parallel:
    """A process for each core that this one may use, up to `most`. With one, no process starts."""
    return Parallel(n_jobs=min(most, cpu_count()), return_as="generator")


def infer_all(
    theta: Globals, inputs: Inputs, points: Sequence[tuple[Stay, float]], recipe: Recipe
) -> Iterator[Posterior]:
    """`infer` at each (stay, time), in order."""
    tasks = (delayed(infer)(theta, inputs.window(stay, at), recipe) for stay, at in points)
    # Starting a process costs about as much as a hundred fits.
    results = pool(int(np.ceil(len(points) / 200)) or 1)(tasks)
    yield from progress(results, "Local fits", "fit", len(points))
