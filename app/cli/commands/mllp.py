"""`wardwatch mllp`."""

from pathlib import Path
from typing import Annotated

import typer


def register(cli: typer.Typer) -> None:
    cli.command()(mllp)


def mllp(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 2575,
    data_dir: Annotated[
        Path | None, typer.Option(help="The folder of a running `serve`, whose servers to use.")
    ] = None,
) -> None:
    """Take HL7 v2 messages over MLLP from the senders in WARDWATCH_MLLP_ALLOWED_SENDERS."""
    import asyncio

    from app.endpoints.interop.mllp import Listener
    from app.runtime.embedded import settings_for
    from app.runtime.listening import bind
    from app.runtime.process import begin
    from app.services import Services
    from app.store.database import reachable

    settings = settings_for(data_dir)
    begin(settings)
    with Services(settings) as services:
        listener = Listener(services)
        reachable(services.engine, patience_seconds=10)
        with bind(host, port) as server:
            ready = f"Listening for MLLP on {host} port {server.getsockname()[1]}."
            asyncio.run(listener.run(server, lambda: typer.echo(ready)))
