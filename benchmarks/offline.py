"""What needs no load, in turns with the last release. Each uses its default model.

    python -m benchmarks.offline ARCHIVE_2019 [--only refit|predict|demo] [--turns 1]

| Part | Is |
|---|---|
| `refit` | One core's CPU over 200 real stays: a fit from raw readings, and a whole assessment |
| `predict` | The wall time of `wardwatch predict` on 8,000 stays, as files and as one CSV |
| `demo` | The wall time of `make demo` in a fresh clone, until the ward list has scored patients |

The demo is that of the last commit, and needs port 8000. Both find their packages in uv's cache.
"""

import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx
import psutil
import typer

from app.store.times import rfc3339
from benchmarks.live import hardware
from benchmarks.release import COMMIT, TODAY, Version, export, installed_release
from model.cohorts.archives import archive_contents
from model.cohorts.physionet2019 import read_case
from model.readings.signals import SIGNALS

_REFITTED_STAYS = 200
_DEMO_SECONDS = 600
_FIRST_HOUR = datetime(2025, 1, 1, tzinfo=UTC)
_ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("WARDWATCH_", "NUMBA_", "MAKE", "PYTHON", "VIRTUAL_ENV"))
}
_IMPORTS = {
    COMMIT: "from model.assess import assess; from model.bundle import load_bundle",
    TODAY.name: "from model.prediction.assess import assess_events as assess; "
    "from model.bundles.bundle import load_bundle",
}
# The first pass loads or compiles the code.
_REFITS = """
import pathlib, sys, time
from model.cohorts.physionet2019 import read_case
from model.longitudinal.refit import refit
from model.longitudinal.tracking import Tracker
bundle, cases = load_bundle(sys.argv[1]), [read_case(pathlib.Path(path)) for path in sys.argv[3:]]
for _ in range(2):
    began = time.process_time()
    for case in cases:
        if sys.argv[2] == "assess":
            assess(bundle, case.stay, case.end)
        else:
            points = Tracker.start(bundle.longitudinal, case.stay.readings).points
            refit(bundle.longitudinal, points.first(len(points.time)))
print(1000 * (time.process_time() - began) / len(cases))
"""
_WELCOME = re.compile(r'curl -H "Authorization: (.+)" (http://[^/]+)/')


class Part(StrEnum):
    REFIT = "refit"
    PREDICT = "predict"
    DEMO = "demo"


def cold_milliseconds(work: str, stays: Path, version: Version) -> float:
    paths = sorted(stays.iterdir())
    chosen = paths[:: max(len(paths) // _REFITTED_STAYS, 1)]
    script = _IMPORTS[version.name] + _REFITS
    command = [str(version.python), "-c", script, version.model, work, *map(str, chosen)]
    one_core = _ENVIRONMENT | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return float(subprocess.check_output(command, cwd=version.folder, env=one_core))


def predict_seconds(stays: Path, whole: Path, version: Version) -> float:
    def predict(source: Path) -> float:
        with TemporaryDirectory() as out:
            began = time.monotonic()
            command = [*version.command, "predict", str(source), "--out", f"{out}/risks"]
            done = subprocess.run(
                command, cwd=version.folder, env=_ENVIRONMENT, capture_output=True, text=True
            )
            if done.returncode:
                sys.exit(f"`predict` of {version.name} failed: {done.stderr}")
            return time.monotonic() - began

    # The longest stay reaches all the code that has to be compiled.
    predict(max(stays.iterdir(), key=lambda path: path.stat().st_size))
    return predict(whole)


def demo_seconds(version: Version) -> float:
    with TemporaryDirectory() as clone:
        export("HEAD" if version is TODAY else COMMIT, Path(clone))
        Path(clone).chmod(0o755)  # As git would. Under root, Postgres runs as another user.
        began = time.monotonic()
        with subprocess.Popen(
            ["make", "demo"], cwd=clone, env=_ENVIRONMENT, stdout=subprocess.PIPE, text=True
        ) as make:
            try:
                assert make.stdout is not None
                if not (welcome := next(filter(None, map(_WELCOME.search, make.stdout)), None)):
                    sys.exit(f"The demo of {version.name} did not start.")
                while not _has_scored_patients(*welcome.groups()):
                    if time.monotonic() - began > _DEMO_SECONDS:
                        sys.exit(f"The demo of {version.name} did not score its patients.")
                    time.sleep(0.1)
                return time.monotonic() - began
            finally:
                with suppress(psutil.NoSuchProcess):
                    for child in psutil.Process(make.pid).children():
                        child.send_signal(signal.SIGINT)
                make.communicate()


def _has_scored_patients(authorization: str, url: str) -> bool:
    reply = httpx.get(f"{url}/v1/patients", headers={"Authorization": authorization})
    patients = reply.raise_for_status().json()["patients"]
    return bool(patients) and all(patient["as_of"] for patient in patients)


def _unpack(archive: Path, count: int, folder: Path) -> None:
    records = archive_contents(archive, lambda path: path.suffix == ".psv")
    for path, content in islice(records, count):
        (folder / path.name).write_bytes(content)


def _as_one_table(stays: Path, table: Path) -> Path:
    with table.open("w") as file:
        file.write("patient_id,time,signal,value\n")
        for path in sorted(stays.iterdir()):
            readings = read_case(path).stay.readings
            for code, hour, value in zip(
                readings.signal, readings.time, readings.value, strict=True
            ):
                when = rfc3339(_FIRST_HOUR + timedelta(hours=hour))
                file.write(f"{path.stem},{when},{SIGNALS[code].name},{value}\n")
    return table


def _fill_package_cache(commit: str) -> None:
    with TemporaryDirectory() as clone:
        export(commit, Path(clone))
        install = ["make", "--silent", ".venv/serving"]
        subprocess.run(install, cwd=clone, env=_ENVIRONMENT, check=True)


def compare(title: str, measure: Callable[[Version], float], release: Version, turns: int) -> None:
    pairs = [(measure(release), measure(TODAY)) for _ in range(turns)]
    before, after = map(median, zip(*pairs, strict=True))
    print(f"{title}: {before:.2f}, now {after:.2f}: {after / before:.2f}×", flush=True)


def main(archive: Path, only: Part | None = None, turns: int = 1, stays: int = 8000) -> None:
    print(hardware(), flush=True)
    release = installed_release()
    with TemporaryDirectory() as name:
        (folder := Path(name) / "stays").mkdir()
        if only != Part.DEMO:
            _unpack(archive, stays, folder)
        if only in (None, Part.REFIT):
            for work, title in ("refit", "A cold refit, ms"), ("assess", "A cold assessment, ms"):
                compare(title, partial(cold_milliseconds, work, folder), release, turns)
        if only in (None, Part.PREDICT):
            title = f"`predict` on {len(list(folder.iterdir())):,} stays, s"
            compare(title, partial(predict_seconds, folder, folder), release, turns)
            table = _as_one_table(folder, Path(name) / "observations.csv")
            compare("The same as one CSV", partial(predict_seconds, folder, table), release, turns)
    if only in (None, Part.DEMO):
        for commit in (COMMIT, "HEAD"):
            _fill_package_cache(commit)
        compare("A fresh clone to a live demo, s", demo_seconds, release, turns)


if __name__ == "__main__":
    typer.run(main)
