"""The speed of the local refit, against the published recipe on the same stays.

    python -m benchmarks.refit COHORT_2012 COHORT_2019

Times are of one core's CPU, after compilation. Whatever is compared takes turns, since a shared
machine's speed drifts.
"""

import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import typer

from benchmarks import plain_smoother
from benchmarks.live import VITALS
from benchmarks.published_recipe import time_published_fits
from model.bundles.bundle import load_bundle
from model.cohorts.cohort import Case, Cohort
from model.cohorts.mimic import PAPER_SIGNALS
from model.cohorts.simulated import simulate_cohort
from model.cohorts.storage import load_cohort
from model.hazard.terms import Hazard
from model.longitudinal.objective import Problem, problem_of
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.refit import TOLERANCE, LocalFit, refit
from model.longitudinal.smoother import prepare, smooth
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
_NEVER = Hazard(-50.0, 0.0, ())
# Finer than SciPy's own stop, a relative gain of 2.2e-9, which is about 5e-5 in these terms.
_FINER_TOLERANCE = TOLERANCE / 100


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


def _two_day_stays(cohort: Cohort) -> list[Case]:
    return [case for case in cohort.cases if case.end == 48][::4]


def typical_stays(cohort: Cohort) -> None:
    bundle, cases = load_bundle("sepsis"), _two_day_stays(cohort)
    fits = [milliseconds(partial(cold_refit, bundle.longitudinal, c.stay.readings)) for c in cases]
    whole = [milliseconds(partial(assess, bundle, case.stay, case.end)) for case in cases]
    readings = np.median([len(case.stay.readings) for case in cases])
    print(f"{len(cases)} stays of 48 h, median {readings:.0f} readings; median and 95th percentile")
    for name, times in (("cold refit", fits), ("cold assessment", whole)):
        print(f"  {name}: {np.median(times):.1f} ms, {np.quantile(times, 0.95):.1f} ms")


def against_plain_loops(cohort: Cohort) -> None:
    """What the smoother's hand-made vectors are worth. A refit runs it once in each sweep."""
    model, rng, rows = load_bundle("sepsis").longitudinal, np.random.default_rng(0), []
    for case in _two_day_stays(cohort):
        points = Tracker.start(model, case.stay.readings).points
        measured, signal = np.unique(points.signal, return_inverse=True)
        decay = model.decay(model.log_spans(points.signal, points.time))
        decay = np.concatenate([decay[: model.shared], decay[model.shared + measured]])
        chain, out = prepare(points.time, signal, points.value, decay, model.shared)
        noise, loadings = np.ones(len(signal)), rng.normal(size=(len(measured), model.shared + 1))
        times, answers = [], []
        for way in (smooth, plain_smoother.smooth):
            times.append(milliseconds(partial(way, chain, noise, loadings, out)))
            answers.append(np.concatenate([part.ravel() for part in out]))
        assert np.allclose(*answers)
        fit = partial(refit, model, points)
        rows.append((*times, milliseconds(fit), fit().sweeps * (times[1] - times[0])))
    in_lanes, in_loops, whole, added = np.mean(rows, axis=0)
    print(f"The smoother: {in_lanes:.2f} ms, and {in_loops:.2f} ms in plain loops")
    print(f"  which would make a refit {1 + added / whole:.1f} times as long")


def against_published(cohort: Cohort, trained: Longitudinal, untrained: Longitudinal) -> None:
    """Like for like, both sides are compiled, and stop as late as SciPy does."""
    cases, times = cohort.cases[-_STAYS_AGAINST_PUBLISHED:], []
    published = (time_published_fits(cohort, cases, e) for e in ("tf.function", "chain"))
    for case, *theirs in zip(cases, *published, strict=True):
        readings = case.stay.readings
        fit, from_scratch = (
            partial(refit, model, Tracker.start(model, readings).points)
            for model in (trained, untrained)
        )
        ours = {
            "as served": fit,
            "as served, from raw readings": partial(cold_refit, trained, readings),
            "with the finer stop": partial(fit, _FINER_TOLERANCE),
            "with the finer stop, untrained": partial(from_scratch, _FINER_TOLERANCE),
        }
        times.append([*(1000 * t.cpu_seconds for t in theirs), *map(milliseconds, ours.values())])
    in_tensorflow, compiled, *quick = np.mean(times, axis=0)
    print(f"{len(cases)} stays of 2012 by the published recipe, data prepared")
    print(f"  {in_tensorflow:.0f} ms in TensorFlow, {compiled:.0f} ms compiled")
    for name, taken in zip(ours, quick, strict=True):
        ratios = f"{in_tensorflow / taken:.0f} and {compiled / taken:.0f} times faster"
        print(f"  the refit, {name}: {taken:.2f} ms, {ratios}")


def simulated_fits(
    model: Longitudinal, readings: int, chart_chance: Floats, every_hours: float
) -> list[Callable[[], LocalFit]]:
    steps = round(readings / chart_chance.sum())
    cohort = simulate_cohort(model, _NEVER, _SIMULATED_STAYS, 2 * steps, chart_chance, seed=0)
    records = (case.stay.readings.known_at(steps - 1) for case in cohort.cases)
    return [partial(cold_refit, model, replace(r, time=r.time * every_hours)) for r in records]


def scaling(name: str, model: Longitudinal, chart_chance: Floats, every_hours: float = 1) -> None:
    short, long = (simulated_fits(model, size, chart_chance, every_hours) for size in _SIZES)
    turns = [
        [milliseconds(fit, _SIZES[1] // size) for fit, size in zip(pair, _SIZES, strict=True)]
        for pair in zip(short, long, strict=True)
    ]
    times, memory = np.mean(turns, axis=0), [peak_megabytes(fits[0]) for fits in (short, long)]
    print(f"{name}: {times[1] / times[0]:.1f} x the time, {memory[1] / memory[0]:.1f} x the memory")
    for size, fits, taken, megabytes in zip(_SIZES, (short, long), times, memory, strict=True):
        sweeps = np.mean([fit().sweeps for fit in fits])
        print(f"  {size:,} readings: {taken:.1f} ms, {sweeps:.1f} sweeps, {megabytes:.1f} MB")


def at_one_pace(own_pace: bool) -> AbstractContextManager[object]:
    """Within it, records of every length are stepped by the same rule."""

    def problem(*arguments: Any) -> Problem:
        return problem_of(*arguments)._replace(own_pace=own_pace)

    return patch("model.longitudinal.refit.problem_of", problem)


def moved_risks(
    cases: Sequence[Case],
    changes: Mapping[str, AbstractContextManager[object]],
    from_hour: float = 0,
) -> None:
    """How far each change to the search moves the hourly risks of `sepsis`."""
    bundle = load_bundle("sepsis")

    def risks() -> Floats:
        hours = ((case.stay, case.hourly_times()) for case in cases)
        return np.concatenate([risk_series(bundle, s, t[t >= from_hour]).mean for s, t in hours])

    usual = risks()
    print(f"{len(usual):,} hourly risks of {len(cases):,} stays, against")
    for name, change in changes.items():
        with change:
            off = np.abs(usual / risks() - 1)
        print(f"  {name}: {(off > 0.01).mean():.2%} differ by over 1%, at worst {off.max():.1%}")


def one_rule_for_long_records(model: Longitudinal, chart_chance: Floats) -> None:
    hours = round(3 * _SIZES[0] / chart_chance.sum())
    cohort = simulate_cohort(model, _NEVER, _SIMULATED_STAYS, 2 * hours, chart_chance, seed=0)
    cases = [replace(case, end=hours) for case in cohort.cases]
    moved_risks(cases, {"no weight at its own pace": at_one_pace(False)}, from_hour=hours - 100)


def main(cohort_2012: Path, cohort_2019: Path) -> None:
    challenge = load_cohort(cohort_2019)
    typical_stays(challenge)
    against_plain_loops(challenge)
    finer = patch("model.longitudinal.tracking.refit", partial(refit, tolerance=_FINER_TOLERANCE))
    changes = {"the finer stop": finer, "every weight at its own pace": at_one_pace(True)}
    moved_risks(challenge.cases[::_EVERY_NTH_STAY], changes)
    cohort, rng = load_cohort(cohort_2012), np.random.default_rng(0)
    signals, stays = usable_signals(
        replace(cohort, cases=cohort.cases[:1000], signals=PAPER_SIGNALS)
    )
    # The published recipe fits every reading, so this one does too.
    start = replace(initial_model(signals, stays, 2, np.array([0.1]), rng), resolution_hours=0.0)
    model = learn_longitudinal(start, stays, 150, rng)
    against_published(cohort, model, start)
    scaling("The 2012 model, hourly", model, np.ones(len(signals)))
    shipped = load_bundle("sepsis").longitudinal
    vitals_and_labs = np.where(np.isin(shipped.signals, list(VITALS)), 1.0, 0.1)
    scaling("sepsis, minutely", shipped, vitals_and_labs, every_hours=1 / 60)
    scaling("sepsis, hourly", shipped, vitals_and_labs)
    one_rule_for_long_records(shipped, vitals_and_labs)
    with at_one_pace(False):
        scaling("sepsis, hourly, with no weight at its own pace", shipped, vitals_and_labs)


if __name__ == "__main__":
    typer.run(main)
