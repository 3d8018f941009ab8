"""Wardwatch as users install it: outside the checkout, and without the `train` extra.

Each way is tried fresh and then over the last release, in one environment, which spares a second
compilation. The tests download the dependencies, through whatever index uv and pip are set to use.
"""

import csv
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest
from uv import find_uv_bin

from model.numerics.compiled_cache import _numba_name
from tests.support.access import bearer
from tests.support.charting import ago, post, reading, risk, vitals
from tests.support.command import wardwatch
from tests.support.compose import ROOT
from tests.support.releases import RELEASES, released_source
from tests.support.waiting import eventually

# A new install compiles its modules, and then the model's code.
pytestmark = pytest.mark.timeout(900)

PACKAGES = ("app", "model", "migrations")


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def files_in(folder):
    return {p.relative_to(folder) for p in folder.rglob("*") if "__pycache__" not in p.parts}


def beside_the_sources(folder):
    """Compiled code where Numba keeps it by default, as version 0.1 did."""
    return list((folder / "model").rglob("__pycache__/*.nb[ic]"))


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of just what the Dockerfile copies, so that its list is tested too."""
    folder = tmp_path_factory.mktemp("source")
    copied = re.findall(r"^COPY (?!--from)(.+) \S+$", (ROOT / "Dockerfile").read_text(), re.M)
    let_through = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M)
    assert set(let_through) == set(" ".join(copied).split())
    for name in (*let_through, ".gitignore"):
        if (ROOT / name).is_dir():
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / name, folder / name, ignore=ignore)
        else:
            shutil.copy(ROOT / name, folder)
    return committed(folder)


def committed(folder):
    git = ("git", "-C", folder, "-c", "user.name=Test", "-c", "user.email=test@example.org")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Snapshot"]):
        run(*git, *step)
    return folder


class Installation:
    def __init__(self, home, *requirements):
        self.home = home
        self.bin = home / "venv" / "bin"
        run(find_uv_bin(), "venv", "--python", sys.executable, home / "venv", cwd=home)
        self.install(*requirements)
        (self.site,) = home.glob("venv/lib/python*/site-packages")
        self.options = {"cwd": home, "env": {"PATH": os.defpath, "HOME": str(home)}}

    def install(self, *requirements):
        python = ("--python", self.bin / "python")
        run(find_uv_bin(), "pip", "install", *python, *requirements, cwd=self.home)

    def upgrade(self, requirement):
        """By pip, which leaves compiled code behind, and keeps a package of the same version."""
        pip = (sys.executable, "-m", "pip", "--python", self.bin / "python")
        run(*pip, "install", "--upgrade", "--no-compile", requirement, cwd=self.home)

    def remove(self):
        """All but the dependencies and the compiled code, whose folder is returned."""
        (compiled,) = self.home.rglob("wardwatch-model_*")
        kept = compiled.rename(self.home / compiled.name)
        for package in PACKAGES:  # First, since uv stumbles on what `make_read_only` leaves.
            shutil.rmtree(self.site / package)
        run(find_uv_bin(), "pip", "uninstall", "--python", self.bin / "python", "wardwatch")
        shutil.rmtree(self.home / ".local" / "share" / "wardwatch")
        return kept

    def run(self, program, *arguments):
        return run(self.bin / program, *arguments, **self.options)

    def version_of(self, name):
        found = list(self.site.glob(f"{name}-*.dist-info"))
        return found[0].stem.partition("-")[2] if found else None

    def make_read_only(self):
        """Permissions do not stop root, so a file also stands where each cache folder would."""
        for package in PACKAGES:
            for module in (self.site / package).rglob("*.py"):
                (module.parent / "__pycache__").touch()

    def borrow_compiled_code(self, checkout):
        """Saves half a minute. The folders' names hold the path of the sources, so they change."""
        theirs = self.site / "model"
        root = theirs / "__pycache__" / f"wardwatch-{_numba_name(theirs)}"
        for cached in (checkout / "model").glob("__pycache__/wardwatch-*/*/*/"):
            package = self.site.joinpath(*cached.parent.name.split(".")[:-1])
            copy = root / cached.parent.name / _numba_name(package)
            shutil.copytree(cached, copy, dirs_exist_ok=True)
        for cached in beside_the_sources(checkout):
            copy = self.site / cached.relative_to(checkout)
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(cached, copy)

    @contextmanager
    def serving(self):
        log_path = self.home / "serve.log"
        with log_path.open("wb") as log:
            command = [self.bin / "wardwatch", "serve", "--port", "0", "--workers", "1"]
            process = subprocess.Popen(command, stdout=log, stderr=log, **self.options)

        def announced():
            assert process.poll() is None, log_path.read_text()
            return re.search(r"ready at (\S+)", log_path.read_text())

        try:
            url = eventually(announced, seconds=600)[1]
            key = self.run("wardwatch", "keys", "create", "--role", "admin").strip()
            with httpx.Client(base_url=url, headers=bearer(key), timeout=120, trust_env=False) as c:
                yield c
        finally:
            process.terminate()
            status = process.wait(120)
        assert status == 0


def predictions(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def check_it_serves_and_predicts(installed):
    """It gives the risks that this checkout does, whatever its version of NumPy."""
    assert installed.version_of("tensorflow") is None
    chart = vitals("p1", 12, until=ago(1).replace(minute=0, second=0), declining=True)
    table, theirs, ours = (installed.home / f"{name}.csv" for name in ("in", "theirs", "ours"))
    with table.open("w", newline="") as file:
        writer = csv.DictWriter(file, chart[0])
        writer.writeheader()
        writer.writerows(chart)

    with installed.serving() as client:
        post(client, chart)
        assert not risk(client, "p1")["stale"]
        served = risk(client, "p1", at=chart[-1]["time"])
        for page in ("/docs", "/ward/sign-in"):
            assets = re.findall(r'(?:src|href)="(/[^"]*static[^"]*)"', client.get(page).text)
            assert {client.get(asset).status_code for asset in assets} == {200}
    installed.run("wardwatch", "predict", table, "--out", theirs)

    wardwatch("predict", table, "--out", ours)
    found, expected = ([float(row["risk_mean"]) for row in predictions(p)] for p in (theirs, ours))
    assert found == pytest.approx(expected, rel=1e-3)
    assert served["risk"]["mean"] == pytest.approx(found[-1], rel=1e-2)


def check_it_replaces_the_release(installed, released, current):
    """The site keeps its patient, its model and its risk, and none of the old code runs on."""
    compiled, chart = installed.remove(), vitals("p1", 12, until=ago(1), declining=True)
    installed.install(released)
    installed.borrow_compiled_code(released_source(RELEASES[-1]))
    with installed.serving() as client:
        post(client, chart)
        assert not risk(client, "p1")["stale"]
        before = risk(client, "p1", at=chart[-1]["time"])
    old_version = installed.version_of("wardwatch")

    installed.upgrade(current)
    assert installed.version_of("wardwatch") != old_version, "Raise the version in pyproject.toml."
    assert list((installed.site / "model").rglob("*.nbi")), "No stale code is left to test with."
    # One module is left to compile, as at least one would be after a real upgrade.
    shutil.rmtree(next(compiled.glob("model.longitudinal.points-*")))
    cache = installed.site / "model" / "__pycache__" / compiled.name
    shutil.copytree(compiled, cache, dirs_exist_ok=True)
    with installed.serving() as client:
        after = risk(client, "p1", at=chart[-1]["time"])
        post(client, [reading("p1", "heart_rate", 135)])
        scored = risk(client, "p1")

    assert (after["model"], scored["model"]) == (before["model"], before["model"])
    assert after["risk"] == pytest.approx(before["risk"], rel=0.01)
    assert (scored["stale"], scored["decision"]) == (False, "alert")
    assert beside_the_sources(installed.site) == []


def released_copy(home):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(released_source(RELEASES[-1]), home / "release", ignore=ignore)


def wheel_of(source, folder):
    run(find_uv_bin(), "build", "--wheel", "--python", sys.executable, "-o", folder, source)
    (wheel,) = folder.glob("*.whl")
    return wheel


def test_a_wheel_runs_with_the_versions_of_the_image(source, tmp_path):
    wheel = wheel_of(source, tmp_path / "current")
    installed = Installation(tmp_path, wheel, "-c", source / "constraints.txt")
    for package in PACKAGES:
        assert files_in(installed.site / package) == files_in(source / package)
    installed.borrow_compiled_code(ROOT)
    check_it_serves_and_predicts(installed)

    released = wheel_of(released_copy(tmp_path), tmp_path / "released")
    check_it_replaces_the_release(installed, released, wheel)


def test_a_git_url_runs_read_only_on_numpy_2(source, tmp_path):
    url = f"git+{source.as_uri()}"
    installed = Installation(tmp_path, url)
    assert int(installed.version_of("numpy").partition(".")[0]) >= 2
    installed.make_read_only()
    check_it_serves_and_predicts(installed)
    assert list(tmp_path.rglob("numba/**/*.nbi"))

    released = committed(released_copy(tmp_path))
    check_it_replaces_the_release(installed, f"git+{released.as_uri()}", url)
