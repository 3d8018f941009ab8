"""Reads the stored scores that requests ask for together, and audits them in the same statement."""

from typing import Any, cast

import orjson
from sqlalchemy import BindParameter, Row, Select, literal_column
from sqlalchemy.exc import DBAPIError
from sqlalchemy.sql.visitors import replacement_traverse

from app.access.audit import COLUMNS
from app.scoring.risk import latest_score
from app.services import Services
from app.store.database import UNAVAILABLE
from app.store.gathering import Gatherer
from app.store.loop_connection import LoopConnection
from app.store.patients import UnknownPatient

Entry = dict[str, Any]

_FOUND = """
    WITH found AS (
        SELECT place, entry, score.*,
            entry IS NOT NULL AND document IS NOT NULL AND (is_last OR NOT stale) AS is_entered
        FROM unnest(ARRAY(SELECT json_array_elements(%s))) WITH ORDINALITY AS items (item, place),
            json_to_record(item) AS wanted (asked text, entry json, is_last boolean),
            LATERAL ({score}) AS score
    )
"""
_ENTER = f"""
    , entered AS (
        INSERT INTO audit_trail ({COLUMNS})
        SELECT {COLUMNS} FROM found, json_populate_record(NULL::audit_trail, entry) WHERE is_entered
    )
"""


class ScoreReader:
    def __init__(self, services: Services) -> None:
        self._connection = LoopConnection(services.settings)
        self._reads = Gatherer(self._read)
        query = _about_asked(latest_score(services.settings))
        score = query.compile(services.autocommit, compile_kwargs={"literal_binds": True})
        found = _FOUND.format(score=score)
        rows = f"SELECT place, is_entered, {', '.join(query.selected_columns.keys())} FROM found"
        self._entering, self._plain = found + _ENTER + rows, found + rows

    async def read(self, patient_id: str, entry: Entry | None, *, is_last: bool) -> Row:
        """A row of `latest_score`. Its `is_entered` says that the audit `entry` was committed.

        That is so only for a stored score that ends the request: it is fresh, or this `is_last`.
        """
        score = await self._reads.submit({"asked": patient_id, "entry": entry, "is_last": is_last})
        if score is None:
            raise UnknownPatient
        return score

    async def close(self) -> None:
        await self._connection.close()

    async def _read(self, items: list[dict[str, Any]]) -> list[Row | None]:
        try:
            return await self._run(self._entering, items)
        except UNAVAILABLE:
            raise
        except DBAPIError:
            # If the trail is at fault, each request will find that out and say so.
            return await self._run(self._plain, [item | {"entry": None} for item in items])

    async def _run(self, statement: str, items: list[dict[str, Any]]) -> list[Row | None]:
        rows = await self._connection.run_together((statement, [orjson.dumps(items).decode()]))
        found = {row.place: row for row in rows}
        return [found.get(place) for place in range(1, len(items) + 1)]


def _about_asked(query: Select) -> Select:
    """Turns a query about NAMED_PATIENT into one about the outer column `asked`."""

    def replace(element: Any, **_: Any) -> Any:
        is_name = isinstance(element, BindParameter) and element.key == "patient_id"
        return literal_column("asked") if is_name else None

    return cast(Select, replacement_traverse(query, {}, replace))
