"""Connections to Postgres."""

import select
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

from app.store.deadlines import APPLICATION, ImpatientConnection
from model.errors import InputError

# What is raised while Postgres is down, out of reach or too busy. The caller may try again.
UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, psycopg.OperationalError)

DEADLOCK_RETRIES = 3

_Result = TypeVar("_Result")

# Noticing a server that has vanished takes seconds with these, and hours without.
CONNECTION_OPTIONS: dict[str, Any] = {
    "connect_timeout": 3,
    "keepalives_idle": 10,
    "keepalives_interval": 3,
    "keepalives_count": 3,
    "tcp_user_timeout": 20_000,
    "client_encoding": "utf8",
}


class NotMigrated(RuntimeError):
    def __init__(self) -> None:
        super().__init__("The database is not set up for this release: run `wardwatch migrate`.")


def parse_url(database_url: str) -> URL:
    try:
        url = make_url(database_url)
    except (exc.ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgres", "postgresql"):
        raise InputError("WARDWATCH_DATABASE_URL must look like postgresql://user@host/database.")
    return url.set(drivername="postgresql+psycopg")


def libpq_url(database_url: str) -> str:
    """The URL as psycopg and Postgres's own tools take it."""
    url = parse_url(database_url).set(drivername="postgresql").render_as_string(False)
    address, mark, query = url.partition("?")
    # SQLAlchemy leaves a space bare, or writes it as "+". libpq reads neither as one.
    return address.replace(" ", "%20") + mark + query.replace("+", "%20")


def session_setup(statement_seconds: float | None = None) -> str:
    """Run on each new connection. PgBouncer would refuse these as options at its start.

    With a limit the server gives up too, or abandoned statements would pile up behind a lock.
    """
    # Compiling a query costs more than any of these short ones take.
    chosen = {"timezone": "UTC", "jit": "off"}
    if statement_seconds:
        chosen["statement_timeout"] = str(round(statement_seconds * 1000))
    calls = (f"set_config('{name}', '{value}', false) AS {name}" for name, value in chosen.items())
    return f"SELECT {', '.join(calls)}"


def connect(
    database_url: str, *, autocommit: bool = False, deadline_seconds: float | None = None
) -> Engine:
    """A pool that connects on first use. Its sessions are in UTC.

    It raises one of UNAVAILABLE when a reply takes longer than `deadline_seconds`.
    """
    engine = create_engine(
        parse_url(database_url),
        isolation_level="AUTOCOMMIT" if autocommit else "READ COMMITTED",
        pool_size=8,
        max_overflow=4,
        pool_timeout=5,
        pool_use_lifo=True,
        # Parameters hold patient data, which must not reach a log through an exception.
        hide_parameters=True,
        connect_args=CONNECTION_OPTIONS,
    )

    @event.listens_for(engine, "do_connect")
    def open_session(_dialect: object, _record: object, arguments: Any, options: Any) -> object:
        named = {"application_name": APPLICATION} if deadline_seconds else {}
        connection = ImpatientConnection.connect(*arguments, **options | named)
        connection.patience = deadline_seconds
        try:
            connection.autocommit = True
            connection.execute(session_setup(deadline_seconds))
            connection.autocommit = False
        except BaseException:
            connection.close()
            raise
        return connection

    event.listen(engine, "checkout", _refuse_if_hung_up)
    return engine


def _refuse_if_hung_up(connection: psycopg.Connection, *_: object) -> None:
    """Has the pool replace a connection whose server has gone, without a round trip to ask.

    An idle connection has nothing to read, unless it is the server's farewell.
    """
    line = select.poll()
    if not connection.closed:
        line.register(connection.fileno(), select.POLLIN)
    if connection.closed or line.poll(0):
        raise exc.InvalidatePoolError


def reachable(engine: Engine, patience_seconds: float = 0) -> None:
    """For commands: say in one sentence why Postgres cannot be reached, if it cannot."""
    deadline = time.monotonic() + patience_seconds
    while True:
        try:
            with engine.connect():
                return
        except exc.DBAPIError as error:
            if time.monotonic() >= deadline:
                cause = str(error.orig).partition("\n")[0]
                raise InputError(f"Cannot reach Postgres: {cause}") from None
        time.sleep(0.5)


def committed(engine: Engine, work: Callable[[Connection], _Result]) -> _Result:
    """Do the work in a transaction. If Postgres ends it for a deadlock, try a few times more.

    Merged patients are locked in no fixed order, so a deadlock is rare but no fault.
    """
    retries = DEADLOCK_RETRIES
    while True:
        try:
            with engine.connect() as connection:
                connection.begin()
                result = work(connection)
                connection.commit()
                return result
        except UNAVAILABLE as error:
            cause = getattr(error, "orig", error)
            if not retries or not isinstance(cause, psycopg.errors.DeadlockDetected):
                raise
            retries -= 1


def driver(connection: Connection) -> psycopg.Connection:
    """The psycopg connection underneath, for COPY and binary results, which SQLAlchemy lacks."""
    return cast(psycopg.Connection, connection.connection.driver_connection)
