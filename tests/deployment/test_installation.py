"""Wardwatch as users install it: outside the checkout, and without the `train` extra.

These tests download the dependencies, through whatever index uv is set to use.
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
from tests.support.charting import ago, post, risk, vitals
from tests.support.command import wardwatch
from tests.support.compose import ROOT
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
    git = ("git", "-C", folder, "-c", "user.name=Test", "-c", "user.email=test@example.org")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Snapshot"]):
        run(*git, *step)
    return folder


class Installation:
    def __init__(self, home, *requirements):
        self.home = home
        self.bin = home / "venv" / "bin"
        run(find_uv_bin(), "venv", "--python", sys.executable, home / "venv", cwd=home)
        run(
            find_uv_bin(),
            "pip",
            "install",
            "--python",
            self.bin / "python",
            *requirements,
            cwd=home,
        )
        (self.site,) = home.glob("venv/lib/python*/site-packages")
        self.options = {"cwd": home, "env": {"PATH": os.defpath, "HOME": str(home)}}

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

    def borrow_compiled_code(self):
        """Saves half a minute. The folders' names hold the path of the sources, so they change."""
        theirs = self.site / "model"
        for cached in (ROOT / "model").glob("__pycache__/wardwatch-*/*/*"):
            package = self.site.joinpath(*cached.parent.name.split(".")[:-1])
            root = theirs / "__pycache__" / f"wardwatch-{_numba_name(theirs)}"
            shutil.copytree(cached, root / cached.parent.name / _numba_name(package))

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


def test_a_wheel_runs_with_the_versions_of_the_image(source, tmp_path):
    run(find_uv_bin(), "build", "--wheel", "--python", sys.executable, "-o", tmp_path, source)
    installed = Installation(tmp_path, *tmp_path.glob("*.whl"), "-c", source / "constraints.txt")
    for package in PACKAGES:
        assert files_in(installed.site / package) == files_in(source / package)
    installed.borrow_compiled_code()
    check_it_serves_and_predicts(installed)


def test_a_git_url_runs_read_only_on_numpy_2(source, tmp_path):
    installed = Installation(tmp_path, f"git+{source.as_uri()}")
    assert int(installed.version_of("numpy").partition(".")[0]) >= 2
    installed.make_read_only()
    check_it_serves_and_predicts(installed)
    assert list(tmp_path.rglob("numba/**/*.nbi"))
