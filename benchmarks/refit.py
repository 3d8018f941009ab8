"""The speed of the local refit, against the published recipe on the same stays.

    python -m benchmarks.refit COHORT_2012 COHORT_2019

Times are of one core's CPU, after compilation. Whatever is compared takes turns, since a shared
machine's speed drifts.
"""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import typer

from benchmarks.live import VITALS
from benchmarks.published_recipe import time_published_fits
from model.bundles.bundle import load_bundle
from model.cohorts.cohort import Cohort
from model.cohorts.mimic import PAPER_SIGNALS
from model.cohorts.simulated import simulate_cohort
from model.cohorts.storage import load_cohort
from model.hazard.terms import Hazard
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.refit import TOLERANCE, LocalFit, refit
from model.longitudinal.tracking import Tracker
from model.numerics.arrays import Floats
from model.prediction.assess import assess, risk_series
from model.readings.stay import Readings
from model.training.longitudinal import initial_model, learn_longitudinal
from model.training.preparation import usable_signals

_STAYS_AGAINST_PUBLISHED = 24
_SIMULATED_STAYS = 32
_SIZES = (2_500, 25_000)
_EVERY_NTH_STAY = 32


def milliseconds(work: Callable[[], object], repeats: int = 10) -> float:
    work()
    start = time.process_time()
    for _ in range(repeats):
        work()
    return 1000 * (time.process_time() - start) / repeats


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
    cases, times = cohort.cases[-_STAYS_AGAINST_PUBLISHED:], []
    for case, published in zip(cases, time_published_fits(cohort, cases), strict=True):
        points = Tracker.start(model, case.stay.readings).points
        fit = milliseconds(partial(refit, model, points))
        whole = milliseconds(partial(cold_refit, model, case.stay.readings))
        times.append((1000 * published.cpu_seconds, fit, whole))
    slow, *quick = np.mean(times, axis=0)
    print(f"{len(cases)} stays of 2012: {slow:.0f} ms by the published recipe, data prepared")
    for name, taken in zip(("data prepared", "from raw readings"), quick, strict=True):
        print(f"  compiled, {name}: {taken:.2f} ms, {slow / taken:.0f} times faster")


def simulated_fits(
    model: Longitudinal, readings: int, chart_chance: Floats, every_hours: float
) -> list[Callable[[], LocalFit]]:
    steps, never = round(readings / chart_chance.sum()), Hazard(-50.0, 0.0, ())
    cohort = simulate_cohort(model, never, _SIMULATED_STAYS, 2 * steps, chart_chance, seed=0)
    records = (case.stay.readings.known_at(steps - 1) for case in cohort.cases)
    return [partial(cold_refit, model, replace(r, time=r.time * every_hours)) for r in records]


def scaling(name: str, model: Longitudinal, chart_chance: Floats, every_hours: float = 1) -> None:
    short, long = (simulated_fits(model, size, chart_chance, every_hours) for size in _SIZES)
    turns = [
        [milliseconds(fit, _SIZES[1] // size) for fit, size in zip(pair, _SIZES, strict=True)]
        for pair in list(zip(short, long, strict=True)) * 3
    ]
    times, memory = np.mean(turns, axis=0), [peak_megabytes(fits[0]) for fits in (short, long)]
    print(f"{name}: {times[1] / times[0]:.1f} x the time, {memory[1] / memory[0]:.1f} x the memory")
    for size, fits, taken, megabytes in zip(_SIZES, (short, long), times, memory, strict=True):
        sweeps = np.mean([fit().sweeps for fit in fits])
        print(f"  {size:,} readings: {taken:.1f} ms, {sweeps:.1f} sweeps, {megabytes:.1f} MB")


def convergence(cohort: Cohort) -> None:
    """How far stopping at the usual tolerance leaves a risk from where the search would end."""
    bundle, cases = load_bundle("sepsis"), cohort.cases[::_EVERY_NTH_STAY]

    def risks() -> Floats:
        return np.concatenate([risk_series(bundle, c.stay, c.hourly_times()).mean for c in cases])

    usual = risks()
    with patch("model.longitudinal.tracking.refit", partial(refit, tolerance=TOLERANCE / 100)):
        off = np.abs(usual / risks() - 1)
    print(
        f"{len(off):,} hourly risks against a 100 times finer tolerance: {(off > 0.01).mean():.2%} "
        f"differ by over 1%, the median by {np.median(off):.3%} and the worst by {off.max():.1%}"
    )


def main(cohort_2012: Path, cohort_2019: Path) -> None:
    challenge = load_cohort(cohort_2019)
    typical_stays(challenge)
    convergence(challenge)
    cohort, rng = load_cohort(cohort_2012), np.random.default_rng(0)
    signals, stays = usable_signals(
        replace(cohort, cases=cohort.cases[:1000], signals=PAPER_SIGNALS)
    )
    model = initial_model(signals, stays, 2, np.array([0.1]), rng)
    # The published recipe fits every reading, so this one does too.
    model = learn_longitudinal(replace(model, resolution_hours=0.0), stays, 150, rng)
    against_published(cohort, model)
    scaling("The 2012 model, hourly", model, np.ones(len(signals)))
    shipped = load_bundle("sepsis").longitudinal
    vitals_and_labs = np.where(np.isin(shipped.signals, list(VITALS)), 1.0, 0.1)
    scaling("sepsis, minutely", shipped, vitals_and_labs, every_hours=1 / 60)
    scaling("sepsis, hourly", shipped, vitals_and_labs)


if __name__ == "__main__":
    typer.run(main)
