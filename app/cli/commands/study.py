"""`wardwatch study`: the paper's experiment."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.tensorflow import load_tensorflow


def register(cli: typer.Typer) -> None:
    cli.command()(study)


def study(
    cohort: Annotated[Path, typer.Argument(help="A folder written by `wardwatch cohort`.")],
    out: Annotated[Path, typer.Option(help="The folder for report.md, results.json and plots.")],
    stays: Annotated[int, typer.Option(min=1, help="The most stays to sample.")] = 3151,
    test_share: Annotated[
        float, typer.Option(min=0.05, max=0.95, help="The share of them to test on.")
    ] = 0.25,
    min_readings: Annotated[
        int, typer.Option(min=0, help="The readings of each signal that a stay must have.")
    ] = 2,
    iterations: Annotated[int, typer.Option(min=1, help="The most minibatch steps.")] = 1500,
    local_iterations: Annotated[
        int, typer.Option(min=1, help="The most L-BFGS-B iterations in a local fit.")
    ] = 500,
    outcome_iterations: Annotated[
        int, typer.Option(min=1, help="The most that follow, in training, with the event term.")
    ] = 500,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Fixes every draw.")] = 0,
) -> None:
    """Compare the published model, its five baselines and the default method on one sample.

    The defaults are the paper's. An interrupted run resumes when it is started again.
    """
    from model.cohorts.storage import load_cohort

    cases = load_cohort(cohort)
    load_tensorflow("The study")

    from model.study.experiment import run_study
    from model.study.sample import Design
    from model.training.paper.settings import Recipe

    design = Design(stays, test_share, min_readings, seed)
    recipe = Recipe(
        iterations=iterations,
        local_iterations=local_iterations,
        outcome_iterations=outcome_iterations,
        seed=seed,
    )
    typer.echo(run_study(cases, design, recipe, out))
    typer.echo(f"Wrote report.md, results.json, curves.png and patient.png to {out}.")
