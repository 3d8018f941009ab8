"""Times the published local fit: M = 20, full-rank q, L-BFGS-B for up to 500 iterations.

python -m benchmarks.published_recipe COHORT [--stays 10]
"""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from model.cohorts.cohort import Case, Cohort
from model.cohorts.storage import load_cohort
from model.training.paper.chain import fit_chain
from model.training.paper.local_fit import fit_locals
from model.training.paper.objective import project
from model.training.paper.parameters import Globals, Locals
from model.training.paper.settings import Recipe
from model.training.paper.windows import Inputs, Window

# SciPy's own tolerance, since the paper names none.
_RECIPE = Recipe(local_tolerance=2.220446049250313e-09)
_SCALING_STAYS = 300


class Timing(NamedTuple):
    readings: int
    wall_seconds: float
    cpu_seconds: float


def time_published_fits(
    cohort: Cohort, cases: Sequence[Case], engine: str = "tf.function"
) -> Iterator[Timing]:
    """A cold fit of each case's whole record, without the outcome, and with tracing left out.

    `engine` is `tf.function`, as published; `xla`, the same graph compiled; or `chain`, the
    compiled search among Markov chains with which the study predicts. That one is handed its
    projection, so that none of its time is TensorFlow's.
    """
    population = cohort.with_cases(cohort.cases[:_SCALING_STAYS])
    inputs = Inputs.learn(population, [np.array([case.end]) for case in population.cases])
    theta = Globals.initial(len(inputs.signals), len(inputs.centre), _RECIPE.shared, 0.0)

    def fitter(window: Window) -> Callable[[Recipe], Locals]:
        start = Locals.initial(window.measured, _RECIPE.shared, _RECIPE.inducing_points)
        if engine != "chain":
            return partial(fit_locals, theta, window, None, start, xla=engine == "xla")
        given, seen = tf.nest.map_structure(tf.constant, (theta, window))
        projection = tf.nest.map_structure(np.array, project(given, seen, _RECIPE.inducing_points))
        return lambda recipe: fit_chain(window, projection, start, recipe.local_options)

    for case in cases:
        window = inputs.window(case.stay, case.end)
        if engine == "tf.function":
            # Only XLA needs the padding, and it would slow the baseline down.
            rows = max(int(window.present.sum()), 1)
            padded = ("time", "signal", "value", "present")
            window = window._replace(**{name: getattr(window, name)[:rows] for name in padded})
        fit = fitter(window)
        fit(Recipe(local_iterations=1))
        wall, cpu = time.perf_counter(), time.process_time()
        fit(_RECIPE)
        elapsed = time.perf_counter() - wall, time.process_time() - cpu
        yield Timing(int(window.present.sum()), *elapsed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohort")
    parser.add_argument("--stays", type=int, default=10)
    arguments = parser.parse_args()
    cohort = load_cohort(arguments.cohort)
    for engine in ("tf.function", "xla", "chain"):
        timings = time_published_fits(cohort, cohort.cases[: arguments.stays], engine)
        readings, wall, cpu = np.median(list(timings), axis=0)
        print(f"{engine:12} median of {readings:.0f} readings: {wall:.3f} s, {cpu:.3f} s of CPU")


if __name__ == "__main__":
    main()
