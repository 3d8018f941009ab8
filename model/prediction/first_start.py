"""Compiles the model in the background and on two cores, while a first start does its other work.

This only fills Numba's cache. Whatever it leaves undone is compiled where it is first needed.
"""

import ctypes
import gc
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from model.numerics.compiled_cache import cache_folder
from model.readings.stay import Readings, Stay

_PR_SET_PDEATHSIG = 1


@contextmanager
def compiling() -> Iterator[Callable[[], object]]:
    """Yields a function that waits until it is done. Call it before importing much."""
    if not _is_worthwhile():
        yield lambda: None
        return
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield process.wait
        finally:
            process.kill()


def _is_worthwhile() -> bool:
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return False
    folder = cache_folder("model.longitudinal.search")
    return folder is not None and not any(folder.rglob("*.nbi"))


def compile_search() -> None:
    """The refit's search takes about as long as all the rest, and shares no code with it."""
    from model.longitudinal.objective import problem_of
    from model.longitudinal.search import maximise

    point = np.zeros(1), np.zeros(1, np.int64), np.zeros(1)
    problem = problem_of(*point, np.ones(2), np.zeros((1, 3)), np.ones((1, 3)), False)
    maximise(problem, np.zeros(4), np.empty(4), 1.0)


def compile_the_rest() -> None:
    """On a stay too short for a refit."""
    from model.bundles.bundle import load_bundle
    from model.prediction.resumption import resume

    stay = Stay(Readings.from_rows([("heart_rate", hour, 80.0) for hour in range(6)]))
    resume(load_bundle(), stay, 6.0, None)


def _compile() -> None:
    _die_with_parent()
    gc.disable()  # Collecting would take a tenth of the time.
    import numba

    # Numba imports most of itself on first use, and the two halves can share that.
    numba.njit(lambda: np.empty(1))()
    if os.fork():
        compile_the_rest()
        os.wait()
    else:
        _die_with_parent()
        compile_search()
    os._exit(0)  # Nothing needs tidying, and freeing it all takes a second.


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


if __name__ == "__main__":
    _compile()
