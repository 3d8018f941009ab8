"""`wardwatch cohort`: from a source's own files to the one form that training reads."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.messages import warn, warn_of_dropped
from app.cli.table_options import DateOrder, Decimal, Encoding, Timezone
from model.errors import InputError
from model.tables.options import TableOptions

if TYPE_CHECKING:
    from model.cohorts.cohort import Cohort

Format = Literal["physionet2019", "physionet2012", "mimic-meds", "csv"]


def register(cli: typer.Typer) -> None:
    cli.command()(cohort)


def cohort(
    source_format: Annotated[Format, typer.Argument(metavar="FORMAT", help="The source's kind.")],
    source: Annotated[Path, typer.Argument(help="A folder, an archive or a single file.")],
    out: Annotated[Path, typer.Option(help="The folder to write the cohort to.")],
    event: Annotated[
        str | None,
        typer.Option(
            help="What a csv cohort's outcomes record, if not sepsis; of several, the first."
        ),
    ] = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Build a cohort to train, evaluate or tune on.

    FORMAT is physionet2019, physionet2012, mimic-meds or csv.
    """
    from model.cohorts.mimic import read_mimic_meds
    from model.cohorts.physionet2012 import read_physionet2012
    from model.cohorts.physionet2019 import read_cohort as read_physionet2019
    from model.cohorts.site_csv import read_site_csv
    from model.cohorts.storage import save_cohort
    from model.events.definitions import DEFINITIONS

    options = TableOptions(timezone, date_order, decimal, encoding)
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    if source_format == "csv":
        built = read_site_csv(source, options, event=event or "sepsis", warn=warn)
        if event and event.casefold() != built.event.casefold():
            raise InputError(
                f"The outcomes name their own events, and {event!r} is not among them: "
                f"{', '.join(built.recorded_events)}."
            )
    elif event is not None or options != TableOptions():
        raise InputError(f"{source_format} takes no option but --out; the others are for csv.")
    else:
        read = {
            "physionet2019": read_physionet2019,
            "physionet2012": read_physionet2012,
            "mimic-meds": read_mimic_meds,
        }[source_format]
        dropped: Counter[str] = Counter()
        built = read(source, dropped)
        warn_of_dropped(dropped)
    save_cohort(built, out)

    readings = sum(len(case.stay.readings) for case in built.cases)
    typer.echo(f"Wrote {len(built.cases):,} stays with {readings:,} readings to {out}.")
    for name in (built.event, *built.other_events):
        kinds = _kinds(built.for_event(name))
        typer.echo(
            f"Outcomes ({name}): {kinds['observed']:,} at a known time, "
            f"{kinds['interval']:,} within an interval, {kinds['right']:,} without the event, "
            f"{kinds[None]:,} unlabelled."
        )
    if not built.recorded_events:
        found = (f"{name} {_kinds(built.for_event(name))['observed']:,}" for name in DEFINITIONS)
        typer.echo(f"Stays in which the chart shows an event: {', '.join(found)}.")


def _kinds(stays: "Cohort") -> Counter[str | None]:
    return Counter(case.outcome.kind if case.outcome else None for case in stays.cases)
