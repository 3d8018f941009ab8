"""Trains the three bundles that ship in the package, on the whole 2019 cohort.

    python -m benchmarks.shipped_bundles COHORT --out FOLDER [--only deterioration]

`sepsis` and `sepsis-challenge` are one fit. The cards quote the figures of `benchmarks.events` and
`benchmarks.accuracy`.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from benchmarks import accuracy, events
from benchmarks.peers_protocol import EXPERIMENTS, RESULTS, cell
from model.bundles.bundle import Bundle
from model.cohorts.cohort import Cohort
from model.cohorts.storage import load_cohort
from model.evaluation.bootstrap import Estimate
from model.training.card import NO_FIGURES
from model.training.fast import bundle_of, landmarks_of, learn_hazards, learn_signals
from model.training.physiology.train import train_physiology

_COMPARED = {"utility": "Challenge utility", "auroc": "AUROC", "auroc_trusted": "AUROC, first 36 h"}
_BEDSIDE = {
    "calibration_slope": "Calibration slope",
    "observed_over_expected": "Observed over expected",
    "events_caught": "Share of events caught",
    "ppv": "Share of alerts that are true",
    "alerts_per_patient_day": "Alerts per patient-day",
    "abstention_rate": "Share of hours abstained on",
}
_SOURCE = (
    "The stays are of adult intensive care at two hospitals in the United States. The model has "
    "seen no children and no general ward. Sepsis is Sepsis-3 onset"
)
_SEPSIS_NOTE = (
    f"{_SOURCE}. The model leans on fever and on what clinicians order: shock without fever may "
    "get `no_alert`."
)
_EVENTS_NOTE = (
    f"{_SOURCE}, judged in the first 36 hours. The other three labels are adapted to hourly data "
    "without drugs."
)


def _table(title: str, labels: Mapping[str, str], experiments: list[Any]) -> str:
    lines = [f"| {title} | Cross-validated | Trained on A, tested on B |", "|---|---|---|"]
    for key, label in labels.items():
        cells = (cell(Estimate(**own[key])) for own in experiments)
        lines.append(f"| {label} | {' | '.join(cells)} |")
    return "\n".join(lines)


def _with_figures(bundle: Bundle, *parts: str) -> Bundle:
    return replace(bundle, card=bundle.card.replace(NO_FIGURES, "\n\n".join(parts)))


def with_event_figures(bundle: Bundle) -> Bundle:
    results = json.loads((RESULTS / "deterioration.json").read_text())
    tables = (
        _table(
            f"{event}, with 95% intervals",
            {"auroc_trusted": "AUROC", **_BEDSIDE},
            [results[experiment][event]["deterioration"] for experiment in EXPERIMENTS],
        )
        for event in events.EVENTS
    )
    return _with_figures(bundle, *tables, _EVENTS_NOTE)


def sepsis_bundles(cohort: Cohort) -> Iterator[Bundle]:
    results = [json.loads((RESULTS / f"{name}.json").read_text()) for name in EXPERIMENTS]
    model = learn_signals(cohort, accuracy.SETTINGS)
    table = landmarks_of(cohort, model, accuracy.SETTINGS)
    hazards = learn_hazards(table, model, np.arange(len(table.time)), accuracy.SETTINGS)
    for name, for_challenge in (("sepsis", False), ("sepsis-challenge", True)):
        settings = replace(accuracy.SETTINGS, name=name, for_challenge=for_challenge)
        own = [result["figures"][name] if for_challenge else result[name] for result in results]
        bedside = {"auroc_trusted": _COMPARED["auroc_trusted"], **_BEDSIDE}
        figures = _table("With 95% intervals", _COMPARED if for_challenge else bedside, own)
        yield _with_figures(bundle_of(cohort, model, hazards, settings), figures, _SEPSIS_NOTE)


def main(
    source: Path,
    out: Annotated[Path, typer.Option(help="The folder for the bundles.")],
    only: Annotated[str | None, typer.Option(help="deterioration or sepsis")] = None,
) -> None:
    cohort, bundles = load_cohort(source), []
    if only != "sepsis":
        bundles.append(with_event_figures(train_physiology(cohort, events.EVENTS, events.SETTINGS)))
    if only != "deterioration":
        bundles += sepsis_bundles(cohort)
    out.mkdir(parents=True, exist_ok=True)
    for bundle in bundles:
        bundle.save(out / f"{bundle.name}.json")


if __name__ == "__main__":
    typer.run(main)
