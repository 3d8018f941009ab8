"""Stands the embedded servers in for whichever of Postgres and Redis has no URL."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from app.runtime import postgres, valkey
from app.runtime.folder import FolderInUse, claim, open_private, resolve
from app.runtime.supervisor import Supervisor
from app.settings import Settings, load_settings
from app.store.database import connect, reachable
from app.store.schema import upgrade


def settings_for(data_dir: Path | None, settings: Settings | None = None) -> Settings:
    """The settings, with the URLs that `serve` uses on this folder filled in."""
    settings, folder = settings or load_settings(), resolve(data_dir)
    return settings.model_copy(
        update={
            "database_url": settings.database_url or postgres.database_url(folder / "postgres"),
            "redis_url": settings.redis_url or valkey.redis_url(folder / "valkey"),
        }
    )


@contextmanager
def servers(settings: Settings, data_dir: Path | None, *, redis: bool = True) -> Iterator[Settings]:
    """Run the embedded servers that are needed, and start again any that dies."""
    folder = resolve(data_dir)
    needed = [] if settings.database_url else [("postgres", postgres)]
    if redis and not settings.redis_url:
        needed.append(("valkey", valkey))
    with ExitStack() as stack:
        if needed:
            stack.enter_context(claim(folder))
        logs = [stack.enter_context(open_private(folder / f"{name}.log")) for name, _ in needed]
        supervisor = stack.enter_context(Supervisor())
        for (name, kind), log in zip(needed, logs, strict=True):
            supervisor.start(kind.server(folder / name, log))
        supervisor.wait_until(lambda: all(kind.is_ready(folder / name) for name, kind in needed))
        yield settings_for(folder, settings)


@contextmanager
def database_for(data_dir: Path | None, *, migrate: bool = True) -> Iterator[Settings]:
    """For commands: the external database, that of a running `serve`, or one started for now.

    Only one that is started here is migrated.
    """
    settings = load_settings()
    with ExitStack() as stack:
        started = settings.database_url is None
        try:
            settings = stack.enter_context(servers(settings, data_dir, redis=False))
        except FolderInUse:
            settings, started = settings_for(data_dir, settings), False
            Supervisor().wait_until(lambda: postgres.is_ready(resolve(data_dir) / "postgres"), 60)
        engine = connect(settings.required("database_url"))
        stack.callback(engine.dispose)
        reachable(engine)
        if started and migrate:
            upgrade(engine)
        engine.dispose()
        yield settings
