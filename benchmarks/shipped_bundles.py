"""Rebuilds the two bundles that ship in the package.

    python -m benchmarks.shipped_bundles COHORT

They are one fit to the whole 2019 cohort. Their cards quote the figures of `benchmarks.accuracy`.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import typer

from benchmarks.accuracy import RESULTS, SETTINGS
from model.bundles.bundle import SHIPPED, Bundle
from model.cohorts.storage import load_cohort
from model.training.card import NO_FIGURES
from model.training.fast import bundle_of, landmarks_of, learn_hazards, learn_signals

_COMPARED = {"utility": "Challenge utility", "auroc": "AUROC", "auroc_trusted": "AUROC, first 36 h"}
_BEDSIDE = {
    "calibration_slope": "Calibration slope",
    "observed_over_expected": "Observed over expected",
    "events_caught": "Share of events caught",
    "ppv": "Share of alerts that are true",
    "alerts_per_patient_day": "Alerts per patient-day",
    "abstention_rate": "Share of hours abstained on",
}
_DATA_NOTE = (
    "The event is Sepsis-3 onset in adult intensive care at two hospitals in the United States. "
    "The model has seen no children and no general ward. It leans on fever and on what clinicians "
    "order: shock without fever may get `no_alert`."
)


def with_figures(bundle: Bundle) -> Bundle:
    results = [
        json.loads((RESULTS / f"{n}.json").read_text()) for n in ("cross_validation", "a_to_b")
    ]
    bedside = bundle.name == "sepsis"
    tables = [r["sepsis"] if bedside else r["figures"][bundle.name] for r in results]
    labels = {"auroc_trusted": _COMPARED["auroc_trusted"], **_BEDSIDE} if bedside else _COMPARED
    lines = [
        "| With 95% intervals | Cross-validated | Trained on A, tested on B |",
        "|---|---|---|",
    ]
    for key, label in labels.items():
        cells = ("{value:.3f} ({low:.3f} to {high:.3f})".format(**table[key]) for table in tables)
        lines.append(f"| {label} | {' | '.join(cells)} |")
    return replace(
        bundle, card=bundle.card.replace(NO_FIGURES, "\n".join([*lines, "", _DATA_NOTE]))
    )


def main(cohort: Path) -> None:
    stays = load_cohort(cohort)
    model = learn_signals(stays, SETTINGS)
    table = landmarks_of(stays, model, SETTINGS)
    hazards = learn_hazards(table, model, np.arange(len(table.time)), SETTINGS)
    for name, for_challenge in (("sepsis", False), ("sepsis-challenge", True)):
        settings = replace(SETTINGS, name=name, for_challenge=for_challenge)
        with_figures(bundle_of(stays, model, hazards, settings)).save(SHIPPED / f"{name}.json")


if __name__ == "__main__":
    typer.run(main)
