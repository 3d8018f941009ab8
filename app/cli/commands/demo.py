"""`wardwatch demo`."""

from typing import Annotated

import typer


def demo(
    port: Annotated[int, typer.Option(min=1, max=65535, help="On 127.0.0.1.")] = 8000,
) -> None:
    """Run the service on a scratch folder, with a simulated ward that is already mid-shift."""
    from model.prediction.first_start import compiling

    with compiling() as wait_for_model:
        from app.cli.demo.run import run_demo

        run_demo(port, wait_for_model)


def register(cli: typer.Typer) -> None:
    cli.command()(demo)
