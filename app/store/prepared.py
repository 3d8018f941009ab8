"""Statements that every score needs, compiled once and run by the driver alone.

SQLAlchemy takes longer to bind their parameters and describe their rows than Postgres to run them.
"""

from collections import namedtuple
from collections.abc import Iterable
from itertools import starmap
from typing import Any

import psycopg
from sqlalchemy import ColumnElement, Connection, Select, literal_column
from sqlalchemy.dialects.postgresql.psycopg import dialect
from sqlalchemy.exc import DBAPIError

from app.store.database import driver

# The first argument, from `id_list`. The subquery hides their number, so that one plan is kept.
ANY_ID: ColumnElement[int] = literal_column("ANY((SELECT $1::bigint[])::bigint[])")


def id_list(ids: Iterable[int]) -> str:
    return f"{{{','.join(map(str, ids))}}}"


def _named_row(names: Iterable[str]) -> Any:
    return namedtuple("Row", names)


class Prepared:
    """Its arguments are $1, $2 and so on. A value bound in a `Select` becomes part of the text."""

    def __init__(self, statement: Select | str) -> None:
        self._row: Any = None
        if isinstance(statement, Select):
            self._row = _named_row(statement.selected_columns.keys())
            constants = {"literal_binds": True}
            statement = str(statement.compile(dialect=dialect(), compile_kwargs=constants))
        self._text = statement.encode()

    def run(self, connection: Connection, *arguments: object) -> list[Any]:
        """A `Select`'s rows are named. Raises as SQLAlchemy does. Begin any transaction first."""
        try:
            # A cursor that is given its last statement again keeps its adapters.
            if (cursor := connection.info.get(self)) is None:
                cursor = connection.info[self] = psycopg.RawCursor(driver(connection))
            cursor.execute(self._text, arguments, binary=True)
        except psycopg.Error as error:
            raise DBAPIError.instance(None, None, error, psycopg.Error) from error
        rows: list[Any] = [] if cursor.rownumber is None else cursor.fetchall()
        return list(starmap(self._row, rows)) if self._row else rows
