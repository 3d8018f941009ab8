"""`wardwatch tune`: fit a bundle's policy and calibration to a site."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.messages import warn


def register(cli: typer.Typer) -> None:
    cli.command()(tune)


def tune(
    cohort: Annotated[Path, typer.Argument(help="A folder written by `wardwatch cohort`.")],
    out: Annotated[Path, typer.Option(help="The file to write the tuned bundle to.")],
    model: Annotated[str, typer.Option(help="A bundle's path, or a shipped name.")] = "sepsis",
    alerts_per_day: Annotated[
        float | None,
        typer.Option(help="The most alerts per patient-day, such as 0.1. Needs no outcomes."),
    ] = None,
    min_ppv: Annotated[
        float | None, typer.Option(help="The least share of alerts that are true, such as 0.2.")
    ] = None,
    abstain_share: Annotated[
        float | None,
        typer.Option(help="The share of hours to abstain on for uncertainty.", show_default="0.05"),
    ] = None,
    q: Annotated[
        float | None,
        typer.Option(help="Fix the quantile. Otherwise the outcomes choose it, or it is kept."),
    ] = None,
    recalibrate: Annotated[
        bool, typer.Option("--recalibrate", help="First refit the risks to the cohort's outcomes.")
    ] = False,
) -> None:
    """Set a model's policy from an alert budget or a least PPV, and recalibrate its risks."""
    from model.bundles.bundle import load_bundle
    from model.cohorts.storage import load_cohort
    from model.evaluation.figures import figure_lines
    from model.evaluation.site_tuning import Goal, tune_bundle
    from model.files import staged_file

    goal = Goal(alerts_per_day, min_ppv, abstain_share, q, recalibrate)
    bundle, cases = load_bundle(model), load_cohort(cohort)
    with staged_file(out) as staging:
        tuned = tune_bundle(bundle, cases, goal)
        tuned.bundle.save(staging)
    for caution in tuned.cautions:
        warn(caution)
    policy = tuned.bundle.policy
    typer.echo(figure_lines({"before": tuned.before, "after": tuned.after}))
    typer.echo(
        f"Wrote {tuned.bundle.id} to {out}, with l1 = {policy.l1:.4g}, l2 = {policy.l2:.4g} and "
        f"q = {policy.q:g}. Evaluate it on stays that it was not tuned on."
    )
