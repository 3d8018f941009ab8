"""Each test runs a tiny package, which has the real compiling code, in processes of its own."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from model.numerics import compiled, compiled_cache

CALLEE = f"""
from {compiled.__name__} import compiled
from model.constants import FACTOR

@compiled
def scaled(x):
    return FACTOR * x
"""
CALLER = f"""
from model.callee import scaled
from {compiled.__name__} import compiled

@compiled
def answer(x):
    return scaled(x) + 1
"""
ASK = "from model.caller import answer as f; print(f(10), sum(f.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "site" / "model"
    for module in (compiled, compiled_cache):
        copy = folder.joinpath(*module.__name__.split(".")[1:]).with_suffix(".py")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(Path(inspect.getfile(module)), copy)
        (copy.parent / "__init__.py").touch()
    files = {"__init__": "", "constants": "FACTOR = 2", "callee": CALLEE, "caller": CALLER}
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def ask(package, home=None):
    """The answer, and whether it came from the cache."""
    environment = {"PATH": os.defpath, "HOME": str(home or package.parents[1])}
    done = subprocess.run(
        [sys.executable, "-B", "-c", ASK], cwd=package.parent, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    answer, hits = map(int, done.stdout.split())
    return answer, hits > 0


def test_a_change_two_files_away_is_compiled_and_the_old_code_goes(package, tmp_path):
    assert ask(package) == (21, False)
    (package / "unrelated.py").write_text("NAME = 1")
    assert ask(package) == (21, True)
    before = set(tmp_path.rglob("*.nbi"))

    (package / "constants.py").write_text("FACTOR = 3")
    assert ask(package) == (31, False)
    after = set(tmp_path.rglob("*.nbi"))
    assert len(after) == len(before) == 2
    assert not after & before


def test_a_module_may_move_under_a_read_only_install(package, tmp_path):
    (package / "__pycache__").touch()  # Permissions do not stop root.
    user_cache = tmp_path / ".cache" / "numba"
    released = user_cache / compiled_cache._numba_name(package) / "callee.scaled-5.py311.nbi"
    foreign = user_cache / "another_project" / "f-1.py311.nbi"
    for leftover in (released, foreign):
        leftover.parent.mkdir(parents=True)
        leftover.touch()
    assert ask(package) == (21, False)

    (package / "callee.py").rename(package / "moved.py")
    (package / "caller.py").write_text(CALLER.replace("callee", "moved"))
    assert [ask(package), ask(package)] == [(21, False), (21, True)]
    kept = {path.name.partition(".")[0] for path in user_cache.rglob("*.nbi")}
    assert kept == {"caller", "moved", "f-1"}


def test_with_nowhere_to_write_it_compiles_each_time(package, tmp_path):
    (package / "__pycache__").touch()
    (tmp_path / "file").touch()
    assert ask(package, home=tmp_path / "file") == (21, False)
    assert not list(tmp_path.rglob("*.nbi"))
