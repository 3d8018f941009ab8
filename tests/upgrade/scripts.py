"""A site's exports and its command lines, written against the first release."""

import csv
import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tests.support.charting import vitals
from tests.support.compose import ROOT
from tests.support.serve import environment

STAYS = 24
ROLES = ("ingest", "read", "clinician", "admin")
# `{old}` holds what the release wrote, and `{out}` is for the version that runs.
BUNDLES = {
    "sepsis": "sepsis",
    "challenge": "sepsis-challenge",
    "tuned": "{old}/tuned.json",
    "linear": "{root}/tests/model/bundles/format-1.json",
}
_TABLE = "--timezone UTC --date-order ymd --decimal point --encoding utf-8"
_PREDICT = "predict {exports}/observations.csv"
_LINES = {
    "cohort": f"cohort csv {{exports}} --out {{out}}/cohort --event sepsis {_TABLE}",
    "tune": "tune {old}/cohort --out {out}/tuned.json --model sepsis --alerts-per-day 0.3 --q 0.8",
    "tune by default": "tune {old}/cohort --out {out}/other.json --alerts-per-day 0.3",
    "evaluate": "evaluate {old}/cohort --model sepsis --out {out}/report",
    "evaluate by default": "evaluate {old}/cohort --out {out}/other-report",
    **{
        f"predict {name}": f"{_PREDICT} --model {model} --out {{out}}/{name}.csv {_TABLE}"
        for name, model in BUNDLES.items()
    },
    "predict by default": f"{_PREDICT} --out {{out}}/default.csv",
    "predict challenge files": "predict {exports}/psv --model sepsis --out {out}/psv",
    **{role: f"keys create --role {role} --name {role}-{{name}}" for role in ROLES},
    "revoked": "keys create --role admin --name left-{name} --data-dir {data}",
    "revoke": "keys revoke left-{name}",
    "keys": "keys list",
    "replay": "replay {old}/cohort --url {url} --limit 1 --ward QUIET --speed 0",
    "erase": "erase stay-00 --yes",
    "prune": "prune --days 3650 --audit-days 3650 --dry-run",
    "health": "health api --port {port}",
}


def write_exports(folder):
    """Returns the observations. Every second stay declines, and ends in the event."""
    (folder / "psv").mkdir(parents=True)
    end, observations, patients, outcomes = datetime(2025, 3, 2, 12, tzinfo=UTC), [], [], []
    for number in range(STAYS):
        stay, is_ill, hours = {"patient_id": f"stay-{number:02}"}, number % 2 == 1, 20 + number
        observations += vitals(stay["patient_id"], hours, until=end, declining=is_ill, seed=number)
        facts = {"age": 40 + 2 * number, "sex": ("male", "female")[number % 3 == 0]}
        admitted_at = (end - timedelta(hours=hours + 1)).isoformat()
        patients.append(stay | facts | {"admitted_at": admitted_at, "site": "AB"[number < 10]})
        outcomes.append(stay | {"event_time": end.isoformat() if is_ill else ""})
    tables = {"observations": observations, "patients": patients, "outcomes": outcomes}
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
    hours = [f"{80 + 4 * h}|{37 + h / 5:.1f}|{120 - 3 * h}|70|1|{h}" for h in range(1, 13)]
    (folder / "psv" / "p1.psv").write_text("\n".join(["HR|Temp|SBP|Age|Gender|ICULOS", *hours]))
    return observations


def run_scripts(source, serve, exports, old, out):
    """Beside a running service, whose folder the commands find through WARDWATCH_DATA_DIR."""
    out.mkdir()
    places = {"root": ROOT, "exports": exports, "old": old, "out": out, "name": out.name}
    places |= {"data": serve.data_dir, "url": serve.url, "port": serve.port}
    lines = {name: [w.format(**places) for w in line.split()] for name, line in _LINES.items()}
    subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name("inside.py"), out / "findings.json"],
        input=json.dumps(lines).encode(),
        env=environment(source, data_dir=serve.data_dir),
        check=True,
    )
    return json.loads((out / "findings.json").read_text())


def read_table(path, delimiter=","):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    with path.open(newline="") as file:
        return [list(map(cell, row)) for row in csv.reader(file, delimiter=delimiter)]
