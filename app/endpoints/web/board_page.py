"""The ward board."""

import threading
import time
from functools import lru_cache
from typing import Annotated

from fastapi import Query, Request, Response

from app.endpoints.common.dependencies import Backend
from app.endpoints.common.parameters import Filter
from app.endpoints.web.live import View, beat_seconds, stream
from app.endpoints.web.rendering import macros, page
from app.endpoints.web.routing import page_router
from app.endpoints.web.sessions import Viewer
from app.services import Services
from app.store.reach import Reach
from app.ward.board import read_board, ward_names

router = page_router()

_one_at_a_time = threading.Lock()

PageNumber = Annotated[int, Query(ge=1, alias="page")]


@router.get("/ward")
def board(
    request: Request,
    visitor: Viewer,
    services: Backend,
    ward: Filter = None,
    find: Filter = None,
    number: PageNumber = 1,
) -> Response:
    view = _look(services, visitor.principal.reach, ward, find, number)
    visitor.principal.touched(view.patient_ids)
    with services.autocommit.connect() as connection:
        wards = ward_names(connection, visitor.principal.reach)
    filters = {"ward": ward, "find": find, "page": number}
    return page(request, "board.html", visitor, view=view, wards=wards, filters=filters)


@router.get("/ward/events")
async def board_events(
    request: Request,
    visitor: Viewer,
    services: Backend,
    ward: Filter = None,
    find: Filter = None,
    number: PageNumber = 1,
) -> Response:
    def look() -> View:
        reach = visitor.principal.reach
        beat = time.monotonic() // beat_seconds(reach)
        with _one_at_a_time:
            return _shared_look(services, reach, ward, find, number, beat)

    return stream(request, visitor, look)


@lru_cache(maxsize=64)
def _shared_look(
    services: Services, reach: Reach, ward: str | None, find: str | None, number: int, _beat: float
) -> View:
    """Screens that show the same board, with the same reach, share one reading of it each beat."""
    return _look(services, reach, ward, find, number)


def _look(
    services: Services, reach: Reach, ward: str | None, find: str | None, number: int
) -> View:
    board, draw = read_board(services, reach, ward, find, number), macros("board_parts.html")
    several_wards = len({bed.ward for bed in board.beds}) > 1
    rows = {f"stay-{bed.stay_id}": draw.row(bed, several_wards) for bed in board.beds}
    parts = {
        "counts": draw.counts(board),
        "notices": draw.notices(board, ward),
        "columns": draw.columns(board.bundle),
        "pager": draw.pager(board, ward, find),
    }
    return View(parts | rows, [bed.patient_id for bed in board.beds], list(rows))
