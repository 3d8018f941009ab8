"""Scoring many stays on every core.

Part of each stay's work holds the GIL, so large batches can go to forked processes,
which share the stays and the compiled code at no cost. Threads serve where forking is unsafe.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from tqdm import tqdm

from model.bundles.bundle import Bundle
from model.cohorts.cohort import Case
from model.numerics.parallel import in_parallel
from model.prediction.assess import risk_series
from model.prediction.assessment import RiskSeries

Item = TypeVar("Item")
Result = TypeVar("Result")

LEAST_STAYS_TO_FORK = 200
_CHUNK = 16

# Set in a forked worker: the work on the item at an index.
_work_at: Callable[[int], Any]


def for_each_stay(
    work: Callable[[Item], Result], items: Sequence[Item], title: str, may_fork: bool = False
) -> list[Result]:
    """`work` on each stay, in order, with a progress bar where there is a terminal.

    With `may_fork`, `work` can run in another process, where what it changes in memory is lost.
    """
    can_fork = may_fork and sys.platform == "linux" and "tensorflow" not in sys.modules
    forking = can_fork and len(items) >= LEAST_STAYS_TO_FORK
    results = _in_processes(work, items) if forking else in_parallel(work, items)
    return list(tqdm(results, title, len(items), unit="stay", disable=None, leave=False))


def score_cases(bundle: Bundle, cases: Sequence[Case]) -> list[RiskSeries | None]:
    """Each case's hourly risks, or None where its fit failed."""

    def score(case: Case) -> RiskSeries | None:
        try:
            return risk_series(bundle, case.stay, case.hourly_times())
        except ArithmeticError:
            return None

    return for_each_stay(score, cases, "Scoring", may_fork=True)


def _in_processes(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    # A few stays first, so that the fit is compiled once and not in every worker.
    yield from map(work, items[:_CHUNK])
    with ProcessPoolExecutor(
        len(os.sched_getaffinity(0)),
        multiprocessing.get_context("fork"),
        initializer=_become_worker,
        initargs=(lambda index: work(items[index]),),
    ) as pool:
        yield from pool.map(_run, range(_CHUNK, len(items)), chunksize=_CHUNK)


def _become_worker(work_at: Callable[[int], Any]) -> None:
    global _work_at
    _work_at = work_at
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _run(index: int) -> Any:
    return _work_at(index)


def _exit_with_parent() -> None:
    """A worker would otherwise wait for ever on a command that was killed."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
