"""`wardwatch check`: what the service would store from a feed's files, with no server."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.messages import warn
from app.cli.table_options import DateOrder, Decimal, Encoding, Timezone
from model.errors import InputError
from model.tables.options import TableOptions


def register(cli: typer.Typer) -> None:
    cli.command()(check)


def check(
    files: Annotated[
        list[Path], typer.Argument(help="JSON, CSV, FHIR or HL7 v2, plain or packed with gzip.")
    ],
    site_file: Annotated[
        Path | None,
        typer.Option("--site-file", "--site", help="By default WARDWATCH_SITE_FILE."),
    ] = None,
    in_full: Annotated[bool, typer.Option("--all", help="List every value, however many.")] = False,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Show what a feed's files would store and leave out, with no server.

    The exit status is 1 if anything would be refused, and 2 if a file cannot be read at all.
    """
    from app.cli.check_report import file_lines, site_lines
    from app.feeds.dry_run import DryRun
    from app.feeds.files import FeedFile
    from app.feeds.site_file import load_site, read_site
    from app.settings import load_settings
    from app.store.times import utc_now
    from model.tables.stays import reading

    settings, status = load_settings(), 0
    site = read_site(site_file) if site_file else load_site(settings)
    run = DryRun(site, TableOptions(timezone, date_order, decimal, encoding), utc_now())
    for path in files:
        try:
            with reading(path) as data:
                found = run.read(FeedFile(data, settings.max_body_bytes))
        except InputError as error:
            warn(_printable(str(error)))
            status = 2
            continue
        for line in file_lines(path.name, found, in_full):
            print(_printable(line))
        status = max(status, bool(found.refused))
    for line in site_lines(run.gaps):
        print(_printable(line))
    raise typer.Exit(int(status))


def _printable(text: str) -> str:
    """A sender's text must not reach the terminal as commands."""
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)
