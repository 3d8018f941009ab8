"""Stands the embedded servers in for whichever of Postgres and Redis has no URL."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import structlog

from app.runtime import postgres, valkey
from app.runtime.folder import locked, open_private, resolve
from app.runtime.supervisor import Supervisor
from app.settings import Settings, load_settings
from app.store.database import connect, reachable
from app.store.schema import upgrade
from model.errors import InputError

# Locks in the data folder. The owner runs its servers, and is `serve` or a command. Guests are the
# commands that use another's Postgres. The third lock tells a second `serve` not to wait its turn.
_OWNER, _GUESTS, _SERVE = "lock", "guests.lock", "serve.lock"
_GUEST_GRACE_SECONDS = 10
_PATIENCE_SECONDS = 60
_KINDS = {"postgres": postgres, "valkey": valkey}

log = structlog.get_logger()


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
def servers(settings: Settings, data_dir: Path | None) -> Iterator[Settings]:
    """For `serve`: run the embedded servers that are needed, once no command is running them."""
    folder = resolve(data_dir)
    urls = {"postgres": settings.database_url, "valkey": settings.redis_url}
    with ExitStack() as stack:
        if needed := [name for name, url in urls.items() if not url]:
            if not stack.enter_context(locked(folder / _SERVE)):
                raise InputError(f"Another Wardwatch is using {folder}.")
            if not stack.enter_context(locked(folder / _OWNER)):
                log.info("waiting_for_command", folder=str(folder))
                stack.enter_context(locked(folder / _OWNER, math.inf))
            stack.enter_context(_running(folder, needed, _GUEST_GRACE_SECONDS))
        yield settings_for(folder, settings)


@contextmanager
def database_for(data_dir: Path | None, *, migrate: bool = True) -> Iterator[Settings]:
    """For commands: the external database, the folder's running one, or one started for now.

    Only one that is started here is migrated.
    """
    settings = load_settings()
    with ExitStack() as stack:
        started = not settings.database_url and stack.enter_context(_postgres(resolve(data_dir)))
        settings = settings_for(data_dir, settings)
        engine = connect(settings.required("database_url"))
        stack.callback(engine.dispose)
        reachable(engine)
        if started and migrate:
            upgrade(engine)
        engine.dispose()
        yield settings


@contextmanager
def _postgres(folder: Path) -> Iterator[bool]:
    """Run the folder's Postgres, or be the guest of whoever does. Yields whether it runs here."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with locked(folder / _OWNER) as is_owner:
            if is_owner:
                with _running(folder, ["postgres"], math.inf):
                    yield True
                return
        with locked(folder / _GUESTS, shared=True) as is_guest:
            if is_guest and postgres.is_ready(folder / "postgres"):
                yield False
                return
        time.sleep(0.1)
    raise InputError(
        f"Another Wardwatch is using {folder}, and no Postgres answers there. "
        "If it has WARDWATCH_DATABASE_URL set, set the same here."
    )


@contextmanager
def _running(folder: Path, names: list[str], guest_seconds: float) -> Iterator[None]:
    """Start the servers, and again any that dies. Before they stop, guests have time to finish."""
    with ExitStack() as files, Supervisor() as supervisor:
        for name in names:
            output = files.enter_context(open_private(folder / f"{name}.log"))
            supervisor.start(_KINDS[name].server(folder / name, output))
        supervisor.wait_until(lambda: all(_KINDS[name].is_ready(folder / name) for name in names))
        try:
            yield
        finally:
            # Kept until the servers have stopped, so that no new guest comes in meanwhile.
            files.enter_context(locked(folder / _GUESTS, guest_seconds))
