"""`wardwatch evaluate`: how a model does on a cohort."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.messages import warn


def register(cli: typer.Typer) -> None:
    cli.command()(evaluate)


def evaluate(
    cohort: Annotated[Path, typer.Argument(help="A folder written by `wardwatch cohort`.")],
    out: Annotated[Path, typer.Option(help="The folder for report.html and metrics.json.")],
    model: Annotated[str, typer.Option(help="A bundle's path, or a shipped name.")] = "sepsis",
) -> None:
    """Measure a model on a cohort, and write a report with plots."""
    from model.bundles.bundle import load_bundle
    from model.cohorts.storage import load_cohort
    from model.evaluation.figures import figure_lines
    from model.evaluation.findings import evaluate_bundle
    from model.evaluation.report import write_report
    from model.files import staged_folder

    bundle, cases = load_bundle(model), load_cohort(cohort)
    with staged_folder(out) as staging:
        findings = evaluate_bundle(bundle, cases)
        write_report(findings, staging)
    for caution in findings.cautions:
        warn(caution)
    typer.echo(figure_lines({bundle.id: findings.overall.metrics}))
    typer.echo(f"Wrote {out / 'report.html'} and {out / 'metrics.json'}.")
