"""What the administrative commands share: their database, and their name in the audit trail."""

import getpass
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from psycopg.errors import InsufficientPrivilege, ReadOnlySqlTransaction
from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from app.access.principal import Principal
from app.runtime.embedded import database_for
from app.runtime.folder import resolve
from app.settings import load_settings
from app.store.database import UNAVAILABLE, connect
from app.store.schema import current_revision, head_revision
from model.errors import InputError

_MIGRATION_PATIENCE_SECONDS = 20


def operator(action: str) -> Principal:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # A container may run under an id that has no name.
        user = f"uid {os.getuid()}"
    return Principal.internal(user, f"wardwatch {action}")


def require_database(data_dir: Path | None) -> None:
    """Keeps a mistyped folder from becoming a new, empty database."""
    folder = resolve(data_dir)
    if load_settings().database_url is None and not _holds_database(folder):
        raise InputError(
            f"{folder} holds no database. Give the --data-dir that `serve` uses, "
            "or set WARDWATCH_DATABASE_URL."
        )


def _holds_database(folder: Path) -> bool:
    try:
        return (folder / "postgres").is_dir()
    except PermissionError:
        raise InputError(f"{folder} is closed to you: run this as the user of `serve`.") from None


@contextmanager
def open_database(data_dir: Path | None, *, create: bool = False) -> Iterator[Engine]:
    """The external database or the folder's own, whether or not `serve` is running on it."""
    if not create:
        require_database(data_dir)
    # An embedded database that is behind belongs to a `serve` that is still starting.
    patience = 0 if load_settings().database_url else _MIGRATION_PATIENCE_SECONDS
    with database_for(data_dir) as settings, connected(settings.required("database_url")) as engine:
        _await_schema(engine, time.monotonic() + patience)
        yield engine


@contextmanager
def connected(database_url: str) -> Iterator[Engine]:
    """An engine for one command. What the server refuses or drops is said in one sentence."""
    engine = connect(database_url)
    try:
        yield engine
    except UNAVAILABLE:
        raise InputError("Postgres stopped answering. Run the command again.") from None
    except DBAPIError as error:
        if not isinstance(error.orig, InsufficientPrivilege | ReadOnlySqlTransaction):
            raise
        raise InputError(
            f"Postgres refused: {error.orig.diag.message_primary}. "
            "Use the WARDWATCH_DATABASE_URL that the service uses."
        ) from None
    finally:
        engine.dispose()


def _await_schema(engine: Engine, deadline: float) -> None:
    while True:
        with engine.connect() as connection:
            if current_revision(connection) == head_revision():
                return
        if time.monotonic() >= deadline:
            raise InputError(
                "The database is not at this release's schema: run `wardwatch migrate`."
            )
        time.sleep(0.25)
