"""Entry point: gathers the commands and turns bad input into one sentence."""

import gc
import importlib
import pkgutil
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from app.cli import commands
from model.errors import InputError


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"wardwatch {version('wardwatch')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    pass


def build_cli() -> typer.Typer:
    cli = typer.Typer(
        name="wardwatch",
        help="Bedside early warning. Research software, not a cleared medical device.",
        no_args_is_help=True,
        add_completion=False,
        # Rich tracebacks can print local variables, which hold patient data and keys.
        pretty_exceptions_enable=False,
    )
    cli.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(cli)
    return cli


def main() -> None:
    # At Python's default of 700, collecting would take a third of the time that imports do.
    gc.set_threshold(50_000)
    try:
        build_cli()(prog_name="wardwatch")
    except InputError as error:
        print(f"wardwatch: {error}", file=sys.stderr)
        sys.exit(2)
