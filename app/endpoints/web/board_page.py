"""The ward board, its count of unanswered alerts, and the handover sheet."""

import re
import threading
import time
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

from fastapi import Query, Request, Response

from app.alerts.records import find_alerts
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.parameters import Filter
from app.endpoints.web.live import View, beat_seconds, stream
from app.endpoints.web.rendering import macros, page
from app.endpoints.web.routing import page_router
from app.endpoints.web.sessions import Viewer
from app.services import Services
from app.store.reach import Reach
from app.store.tables.alerts import alerts
from app.ward.bed import Bed
from app.ward.board import Calls, count_calls, read_board, ward_names

router = page_router()

_one_at_a_time = threading.Lock()

PageNumber = Annotated[int, Query(ge=1, alias="page")]


class _Screen(NamedTuple):
    """All that one board's content depends on."""

    reach: Reach
    names: bool
    ward: str | None
    find: str | None
    number: int


@router.get("/ward")
def board(
    request: Request,
    visitor: Viewer,
    services: Backend,
    ward: Filter = None,
    find: Filter = None,
    number: PageNumber = 1,
) -> Response:
    view = _look(services, _Screen(visitor.principal.reach, visitor.sees_names, ward, find, number))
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
            return _shared_look(
                services, _Screen(reach, visitor.sees_names, ward, find, number), beat
            )

    return stream(request, visitor, look)


@router.get("/ward/calls")
def calls(visitor: Viewer, services: Backend, ward: Filter = None) -> Calls:
    """For the sound and the tab's title, which go on while a tab is hidden and has no stream."""
    with services.autocommit.connect() as connection:
        return count_calls(connection, visitor.principal.reach, ward)


@router.get("/ward/handover")
def handover(
    request: Request,
    visitor: Viewer,
    services: Backend,
    ward: Filter = None,
    order: Literal["sickest", "bed"] = "sickest",
) -> Response:
    board = read_board(services, visitor.principal.reach, ward, page=None, names=visitor.sees_names)
    visitor.principal.touched(bed.patient_id for bed in board.beds)
    with services.autocommit.connect() as connection:
        alerting = alerts.c.stay_id.in_([bed.stay_id for bed in board.beds if bed.alert_status])
        raised = find_alerts(connection, alerting, alerts.c.closed_at.is_(None))
    context = {
        "board": board,
        "beds": sorted(board.beds, key=_place) if order == "bed" else board.beds,
        "alerts": {alert.patient_id: alert for alert in raised},
    }
    return page(request, "handover.html", visitor, ward=ward, order=order, **context)


def _place(bed: Bed) -> tuple[str, str]:
    """Bed 2 comes before bed 10."""
    return bed.ward or "~", re.sub(r"\d+", lambda digits: digits[0].zfill(8), bed.bed or "~")


@lru_cache(maxsize=64)
def _shared_look(services: Services, screen: _Screen, _beat: float) -> View:
    """Screens that show the same board, with the same reach, share one reading of it each beat."""
    return _look(services, screen)


def _look(services: Services, screen: _Screen) -> View:
    reach, names, ward, find, number = screen
    board = read_board(services, reach, ward, find, number, names=names)
    draw = macros("board_parts.html")
    several_wards = len({bed.ward for bed in board.beds}) > 1
    rows = {f"stay-{bed.stay_id}": draw.row(bed, several_wards) for bed in board.beds}
    parts = {
        "counts": draw.counts(board, ward),
        "notices": draw.notices(board),
        "pager": draw.pager(board, ward, find),
    }
    return View(parts | rows, [bed.patient_id for bed in board.beds], list(rows))
