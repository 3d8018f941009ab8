"""The speed of the local refit, against the published recipe on the same stays.

    python -m benchmarks.refit COHORT_2012 COHORT_2019

Times are of one core's CPU, after compilation.
"""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import typer

from benchmarks.published_recipe import time_published_fits
from model.assess import assess
from model.bundle import load_bundle
from model.cohorts.cohort import Cohort
from model.cohorts.mimic import PAPER_SIGNALS
from model.cohorts.simulated import simulate_cohort
from model.cohorts.storage import load_cohort
from model.hazard.terms import Hazard
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.refit import LocalFit, refit
from model.longitudinal.tracking import Tracker
from model.stay import Readings
from model.training.longitudinal import initial_model, learn_longitudinal
from model.training.preparation import usable_signals

_REPEATS = 5
_STAYS_AGAINST_PUBLISHED = 12


def milliseconds(work: Callable[[], object]) -> float:
    work()
    start = time.process_time()
    for _ in range(_REPEATS):
        work()
    return 1000 * (time.process_time() - start) / _REPEATS


def cold_refit(model: Longitudinal, readings: Readings) -> LocalFit:
    points = Tracker.start(model, readings).points
    return refit(model, points.first(len(points.time)))


def peak_megabytes(work: Callable[[], object]) -> float:
    """Numba allocates through Python's raw allocator, so its arrays are traced too."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def typical_stays(cohort: Cohort) -> None:
    bundle = load_bundle("sepsis")
    cases = [case for case in cohort.cases if case.end == 48][::4]
    fits = [milliseconds(partial(cold_refit, bundle.longitudinal, c.stay.readings)) for c in cases]
    whole = [milliseconds(partial(assess, bundle, case.stay, case.end)) for case in cases]
    readings = np.median([len(case.stay.readings) for case in cases])
    print(f"{len(cases)} stays of 48 h, median {readings:.0f} readings; median and 95th percentile")
    for name, times in (("cold refit", fits), ("cold assessment", whole)):
        print(f"  {name}: {np.median(times):.1f} ms, {np.quantile(times, 0.95):.1f} ms")


def against_published(cohort: Cohort, model: Longitudinal) -> None:
    cases = cohort.cases[-_STAYS_AGAINST_PUBLISHED:]
    published = np.array([1000 * fit.cpu_seconds for fit in time_published_fits(cohort, cases)])
    # Neither side is timed deriving urine rates and scaling its values.
    prepared = [Tracker.start(model, case.stay.readings).points for case in cases]
    ours = np.array([milliseconds(partial(refit, model, points)) for points in prepared])
    print(
        f"{len(cases)} stays of 2012: published {published.mean():.0f} ms, compiled "
        f"{ours.mean():.2f} ms, {published.sum() / ours.sum():.0f} times faster"
    )


def scaling(model: Longitudinal) -> None:
    signals = len(model.signals)
    for hours in (250, 2500):
        never = Hazard(-50.0, 0.0, ())
        stays = simulate_cohort(model, never, 3, 2 * hours, np.ones(signals), seed=0).cases
        fits = [partial(cold_refit, model, c.stay.readings.known_at(hours - 1)) for c in stays]
        print(
            f"{hours * signals:,} readings: {np.mean([milliseconds(fit) for fit in fits]):.1f} ms, "
            f"{np.mean([fit().sweeps for fit in fits]):.0f} sweeps, "
            f"{peak_megabytes(fits[0]):.1f} MB"
        )


def main(cohort_2012: Path, cohort_2019: Path) -> None:
    typical_stays(load_cohort(cohort_2019))
    cohort, rng = load_cohort(cohort_2012), np.random.default_rng(0)
    signals, stays = usable_signals(
        replace(cohort, cases=cohort.cases[:1000], signals=PAPER_SIGNALS)
    )
    model = initial_model(signals, stays, 2, np.array([0.1]), rng)
    # The published recipe fits every reading, so this one does too.
    model = learn_longitudinal(replace(model, resolution_hours=0.0), stays, 150, rng)
    against_published(cohort, model)
    scaling(model)


if __name__ == "__main__":
    typer.run(main)
