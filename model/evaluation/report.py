"""Writing an evaluation as metrics.json, and as one HTML page that needs no other file."""

import json
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from model.evaluation import plots, term_charts
from model.evaluation.figures import Figure, defined_figures
from model.evaluation.findings import RESAMPLES, Findings
from model.evaluation.metrics import LEAST_EVENTS_FOR_INTERVAL
from model.prediction.description import term_curves, term_surfaces
from model.readings.signals import CATALOGUE

_SUBGROUP_FIGURES = (
    *("utility", "auroc_horizon", "calibration_slope", "observed_over_expected"),
    *("events_caught", "ppv", "alerts_per_patient_day", "abstention_rate"),
)
_GROUPINGS = {"hospital": "Hospital", "sex": "Sex", "age_band": "Age"}


def write_report(findings: Findings, folder: Path) -> None:
    document = json.dumps(findings.as_document(), indent=2, allow_nan=False)
    (folder / "metrics.json").write_text(document + "\n", encoding="utf-8")
    (folder / "report.html").write_text(render_report(findings), encoding="utf-8")


def render_report(findings: Findings) -> str:
    bundle, scored = findings.bundle, findings.scored
    figures = defined_figures(findings.overall.metrics)
    if scored.rows.cohort.trusted_hours is None:
        figures.pop("auroc_trusted", None)
    curves, surfaces = term_charts.term_charts(term_curves(bundle), term_surfaces(bundle))
    templates = Environment(
        loader=PackageLoader("model.evaluation"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("report.html").render(
        findings=findings,
        bundle=bundle,
        cohort=scored.rows.cohort,
        figures=figures,
        subgroup_figures={name: figures[name] for name in _SUBGROUP_FIGURES if name in figures},
        groupings=_GROUPINGS,
        share=Figure("Covered", "", ".1%"),
        catalogue=CATALOGUE,
        resamples=RESAMPLES,
        least_events=LEAST_EVENTS_FOR_INTERVAL,
        plots=[
            *plots.reliability_plots(findings.reliability),
            *plots.ranking_plots(scored),
            *plots.alert_plots(scored),
        ],
        curves=curves,
        surfaces=surfaces,
        area=term_charts,
    )
