"""Runs the few statements that every batch needs, at the least cost in Python and in planning."""

from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any

import orjson
import psycopg
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from app.store.database import driver

# A kept plan may date from when the tables were nearly empty, which a large batch would pay for.
_KEPT_PLAN_CHARACTERS = 8192


def run(connection: Connection, statement: str, **lists: Collection[Any]) -> list[tuple[Any, ...]]:
    """The statement's rows, given each list as a JSON array. The transaction must have begun.

    Postgres plans a statement anew for every SQL array, since it can see the length, and planning
    takes longer than a bed's few rows do. SQLAlchemy would treble the time spent in Python.
    """
    arguments = {name: as_json(items) for name, items in lists.items()}
    is_small = sum(map(len, arguments.values())) <= _KEPT_PLAN_CHARACTERS
    prepare = None if is_small else False
    try:
        cursor = driver(connection).execute(statement, arguments, prepare=prepare, binary=True)
    except psycopg.Error as error:
        raise DBAPIError.instance(None, None, error, psycopg.Error) from error
    return [] if cursor.rownumber is None else cursor.fetchall()


def as_json(items: Collection[Any]) -> str:
    return orjson.dumps([*items], default=_in_utc, option=orjson.OPT_PASSTHROUGH_DATETIME).decode()


def _in_utc(instant: datetime) -> orjson.Fragment:
    """orjson would round any other offset to the minute."""
    return orjson.Fragment(orjson.dumps(instant.astimezone(UTC)))
