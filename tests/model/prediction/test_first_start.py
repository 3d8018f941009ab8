import os
import subprocess
import sys

import psutil

from model.prediction import first_start

COUNT_SIGNATURES = """
import gc, numba
from model.bundles.bundle import load_bundle
from model.prediction import first_start
from model.prediction.resumption import resume
from tests.support.courses import decline, stay_of

def count():
    own = [f for f in gc.get_objects() if type(f) is numba.core.registry.CPUDispatcher]
    return sum(len(f.signatures) for f in own if f.__module__.startswith("model."))

first_start.compile_search()
first_start.compile_the_rest()
before, bundle, stay = count(), load_bundle(), stay_of(decline())
resume(bundle, stay, 24.0, resume(bundle, stay, 20.0, None)[1])
print(before, count())
"""


def test_the_two_halves_leave_nothing_for_a_real_stay_to_compile():
    printed = subprocess.check_output([sys.executable, "-c", COUNT_SIGNATURES])
    before, after = map(int, printed.split())
    assert 0 < before == after


def test_it_runs_only_on_an_empty_cache_and_ends_with_its_caller(tmp_path, monkeypatch):
    others = set(psutil.Process().children())

    def started():
        return set(psutil.Process().children()) - others

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    monkeypatch.setattr(first_start, "cache_folder", lambda _: tmp_path)
    with first_start.compiling():
        (process,) = started()
    assert not process.is_running()

    (tmp_path / "search.nbi").touch()
    with first_start.compiling() as wait:
        assert not started()
        wait()
