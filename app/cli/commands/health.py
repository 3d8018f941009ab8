"""`wardwatch health`, for containers' health checks."""

from typing import Annotated, Literal

import typer


def register(cli: typer.Typer) -> None:
    cli.command()(health)


def health(
    part: Literal["api", "worker", "scheduler"],
    port: Annotated[int, typer.Option(min=1, max=65535, help="The API's.")] = 8000,
) -> None:
    """Exit with 0 if that part is alive on this host, and with 1 if it is not."""
    alive = _answers(port) if part == "api" else _beats(part)
    print(f"The {part} is {'alive' if alive else 'not answering'}.")
    raise typer.Exit(0 if alive else 1)


def _answers(port: int) -> bool:
    from app.runtime.listening import answers

    return answers(f"http://127.0.0.1:{port}", "/healthz", seconds=5)


def _beats(part: Literal["worker", "scheduler"]) -> bool:
    import socket

    from redis import RedisError

    from app.settings import load_settings
    from app.store.heartbeat import is_alive
    from app.store.redis_url import redis_client

    url = load_settings().required("redis_url")
    try:
        with redis_client(url) as redis:
            return is_alive(redis, part, socket.gethostname())
    except RedisError:
        return False
