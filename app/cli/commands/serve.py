"""`serve`, and its parts for running one to a container."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

Host = Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 for all.")]
Port = Annotated[int, typer.Option(min=0, max=65535)]
DataDir = Annotated[
    Path | None,
    typer.Option(help="The embedded servers' folder.", show_default="the user's data folder"),
]
Model = Annotated[
    str | None,
    typer.Option(
        help="A bundle to make the active model: a path or a shipped name.",
        show_default="the one already active, at first deterioration",
    ),
]


def register(cli: typer.Typer) -> None:
    for command in (serve, api, worker, scheduler, migrate):
        cli.command()(command)


def serve(
    port: Port = 8000,
    host: Host = "127.0.0.1",
    data_dir: DataDir = None,
    model: Model = None,
    workers: Annotated[int, typer.Option(min=1, max=64, help="Scoring processes.")] = max(
        1, min((os.cpu_count() or 1) // 2, 4)
    ),
    most_workers: Annotated[
        int, typer.Option(min=1, max=64, help="Scoring processes while scores are far behind.")
    ] = min(os.cpu_count() or 1, 8),
    api_processes: Annotated[int, typer.Option(min=1, max=16)] = 1,
) -> None:
    """Migrate, then run the API, workers and scheduler, on embedded servers unless URLs are set."""
    from app.runtime.serve import serving
    from app.settings import load_settings
    from model.prediction.first_start import compiling

    settings = load_settings()
    settings = settings.model_copy(update={"model": model or settings.model})
    with (
        compiling() as wait_for_model,
        serving(
            settings,
            data_dir,
            host,
            port,
            workers=workers,
            most_workers=most_workers,
            api_processes=api_processes,
            wait_for_model=wait_for_model,
        ) as stack,
    ):
        print(f"Wardwatch is ready at {stack.url} (API reference: {stack.url}/docs)", flush=True)
        if settings.admin_key is None:
            print("Requests need a key: see `wardwatch keys create --help`.", flush=True)
        stack.wait()


def api(
    port: Port = 8000,
    host: Host = "127.0.0.1",
    fd: Annotated[int | None, typer.Option(hidden=True)] = None,
) -> None:
    """Run one API process."""
    import socket
    import sys

    # httpx would load its command line, and Numba a BLAS that the model never calls: 20 MB in all.
    # Each takes a missing module in its stride, and None here makes one so.
    unused: dict[str, Any] = dict.fromkeys(["httpx._main", "scipy.linalg.cython_blas"])
    sys.modules.update(unused)

    from app.runtime.api import run_api
    from app.runtime.listening import bind
    from app.settings import load_settings

    run_api(load_settings(), bind(host, port) if fd is None else socket.socket(fileno=fd))


def worker() -> None:
    """Run one scoring process. Start one for each core that should score."""
    from app.runtime.worker import run_worker
    from app.settings import load_settings

    run_worker(load_settings())


def scheduler() -> None:
    """Run the periodic jobs: webhooks, escalation, and the rules where scores are late."""
    from app.runtime.scheduler import run_scheduler
    from app.settings import load_settings

    run_scheduler(load_settings())


def migrate(model: Model = None) -> None:
    """Bring the database at WARDWATCH_DATABASE_URL up to date, and see that a model is active."""
    from app.runtime import serve
    from app.services import Services
    from app.settings import load_settings
    from app.store.schema import head_revision

    settings = load_settings()
    with Services(settings.model_copy(update={"model": model or settings.model})) as services:
        model_id = serve.migrate(services)
    print(f"The database is at schema {head_revision()}, and the active model is {model_id}.")
