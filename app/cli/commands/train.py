"""`wardwatch train`."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from app.cli.messages import warn
from app.cli.tensorflow import load_tensorflow
from model.errors import InputError


class Method(StrEnum):
    FAST = "fast"
    PAPER = "paper"


class HazardKind(StrEnum):
    CURVES = "curves"
    LINEAR = "linear"
    PHYSIOLOGY = "physiology"


def train(
    cohort: Annotated[Path, typer.Argument(help="A folder written by `wardwatch cohort`.")],
    out: Annotated[Path, typer.Option(help="The bundle file to write.")],
    event: Annotated[
        list[str] | None,
        typer.Option(
            help="An event to predict, recorded in the cohort or defined by the chart. Repeatable. "
            "By default the recorded ones; the defined ones too for `physiology`, or if none is."
        ),
    ] = None,
    method: Annotated[Method, typer.Option(help="`paper` is the published recipe.")] = Method.FAST,
    iterations: Annotated[
        int | None, typer.Option(min=1, help="Minibatch steps: 400, or 1500 for `paper`.")
    ] = None,
    hazard: Annotated[
        HazardKind | None,
        typer.Option(
            help="`physiology` uses values alone, as `deterioration` does. `curves`, the default, "
            "also uses which tests are ordered, as `sepsis` does. `linear` is the paper's."
        ),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The model's name; else the file's.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same model.")] = 0,
) -> None:
    """Learn a model's global parameters from a cohort."""
    from model.bundles.format import NAME_PATTERN
    from model.cohorts.storage import load_cohort
    from model.files import staged_file
    from model.training.plan import plan_training
    from model.training.settings import TrainingSettings

    if name is None:
        name = re.sub(r"[^A-Za-z0-9._-]+", "-", out.stem).strip("._-")[:64] or "model"
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(
            "A model's name is up to 64 letters, digits, dots, dashes and underscores."
        )
    if method is Method.PAPER and hazard not in (None, HazardKind.LINEAR):
        raise InputError("The paper's method has a linear hazard only.")
    stays = load_cohort(cohort)
    plan = plan_training(stays, event or (), physiology=hazard is HazardKind.PHYSIOLOGY)
    if method is Method.PAPER and len(plan.events) > 1:
        raise InputError(
            f"The paper's method fits one event: give --event one of {', '.join(plan.events)}."
        )
    settings = TrainingSettings(
        name=name,
        hazard="linear" if hazard is HazardKind.LINEAR else "curves",
        iterations=iterations or TrainingSettings.iterations,
        seed=seed,
    )

    # Staged first, so that an unwritable place is refused before the work rather than after it.
    with staged_file(out) as staged:
        staged.touch()
        load_tensorflow("Training")
        for caution in plan.cautions:
            warn(caution)
        if method is Method.PAPER:
            from model.training.paper import train_paper

            checkpoint = out.with_name(f"{out.name}.checkpoint")
            bundle = train_paper(
                stays.for_event(plan.events[0]),
                name=name,
                iterations=iterations,
                seed=seed,
                checkpoint_path=checkpoint,
            )
        elif hazard is HazardKind.PHYSIOLOGY:
            from model.training.physiology.train import train_physiology

            bundle = train_physiology(stays, plan.events, settings)
        else:
            from model.training.fast import train_fast

            bundle = train_fast(stays, settings, plan.events)
        staged.write_text(bundle.to_json(), encoding="utf-8")
    typer.echo(f"Wrote {bundle.id} to {out}. It predicts {', '.join(plan.events)}.")


def register(cli: typer.Typer) -> None:
    cli.command()(train)
