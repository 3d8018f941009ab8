"""`wardwatch demo`."""

from typing import Annotated

import typer


def demo(
    port: Annotated[int, typer.Option(min=1, max=65535, help="On 127.0.0.1.")] = 8000,
) -> None:
    """Run the service on a scratch folder, with a simulated ward that is already mid-shift."""
    from app.cli.demo.run import run_demo

    run_demo(port)


def register(cli: typer.Typer) -> None:
    cli.command()(demo)
