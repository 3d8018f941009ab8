"""`wardwatch replay`: stream recorded stays into a running service."""

import math
from pathlib import Path
from typing import Annotated

import typer

from app.cli.messages import warn
from app.cli.table_options import DateOrder, Decimal, Encoding, Timezone
from model.errors import InputError
from model.tables.options import TableOptions

_REFUSALS_SHOWN = 20


def register(cli: typer.Typer) -> None:
    cli.command()(replay)


def replay(
    source: Annotated[
        Path, typer.Argument(help="2019 challenge files, a cohort, or an observations CSV.")
    ],
    url: Annotated[str, typer.Option(help="The service, such as http://127.0.0.1:8000.")],
    speed: Annotated[
        float, typer.Option(help="Times faster than life; 1 is real time, and 0 all at once.")
    ] = 0,
    key: Annotated[
        str | None,
        typer.Option(
            envvar=["WARDWATCH_API_KEY", "WARDWATCH_ADMIN_KEY"], help="An ingest or admin key."
        ),
    ] = None,
    ward: Annotated[str, typer.Option(help="The ward to put the patients on.")] = "replay",
    limit: Annotated[int | None, typer.Option(min=1, help="Only the first so many stays.")] = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Stream recorded stays into a running service, each shifted to end as its playback does.

    The patients keep the ids of the recordings. If anything is refused, the exit status is 1.
    """
    from app.cli.replay import streaming
    from app.cli.replay.recordings import read_recordings

    if not (speed == 0 or 1 <= speed <= math.inf):
        raise InputError("--speed must be 0 or at least 1: any slower, times would lie ahead.")
    if not key:
        raise InputError("Give an ingest or admin key with --key, or in WARDWATCH_API_KEY.")
    options = TableOptions(timezone, date_order, decimal, encoding)
    recordings, warnings = read_recordings(source, options, limit)
    for warning in warnings:
        warn(warning)
    totals = streaming.replay(recordings, url, key.strip(), speed or None, ward)
    for refusal in totals.refusals[:_REFUSALS_SHOWN]:
        warn(refusal)
    typer.echo(
        f"Replayed {len(recordings):,} stays: {totals.accepted:,} observations accepted, "
        f"{totals.duplicates:,} duplicates, {len(totals.refusals):,} refused."
    )
    if totals.refusals:
        raise typer.Exit(1)
