"""The patient page, and the responses to an alert that are made from it."""

import math
import time
from typing import Annotated

from fastapi import Form, Request, Response

from app.alerts import responses
from app.alerts.lifecycle import Action
from app.alerts.records import Alert, find_alerts
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.parameters import STORABLE, RowId
from app.endpoints.web import figures
from app.endpoints.web.live import View, stream
from app.endpoints.web.rendering import macros, page, patient_url
from app.endpoints.web.routing import page_router, see_other
from app.endpoints.web.sessions import Responder, Viewer, Visitor
from app.services import Services
from app.store.patients import find_stay
from app.store.tables.alerts import alerts
from app.ward.board import Bed, read_bed
from app.ward.chart import read_chart
from model.errors import InputError

router = page_router()

_REDRAW_SECONDS = 30
_VISIBLE_CHANGE = 0.05


class PatientWatch:
    """Looks at one patient again and again. The charts need a refit, so they are kept a while."""

    def __init__(self, services: Services, visitor: Visitor, patient_id: str) -> None:
        self._services, self._visitor, self._patient_id = services, visitor, patient_id
        self._charts: dict[str, str] = {}
        self._drawn_for: tuple[object, ...] = ()
        self._drawn_risk = self._drawn_at = 0.0

    def look(self) -> View:
        with self._services.autocommit.connect() as connection:
            stay_id = find_stay(connection, self._patient_id).id
            bed = read_bed(connection, self._services.settings, stay_id)
            raised = find_alerts(connection, alerts.c.stay_id == stay_id)
        self._redraw_if_due(bed, raised)
        draw = macros("patient_parts.html")
        parts = {
            "identity": draw.identity(bed),
            "assessment": draw.assessment(bed),
            "alerts": draw.alerts(bed, raised, self._visitor),
        }
        return View(parts | self._charts, [bed.patient_id])

    def _redraw_if_due(self, bed: Bed, raised: list[Alert]) -> None:
        subject = (bed.stay_id, bed.decision, bed.bundle.id, len(raised))
        risk = bed.risk.median if bed.risk else 0.0
        if (
            subject == self._drawn_for
            and math.isclose(risk, self._drawn_risk, rel_tol=_VISIBLE_CHANGE)
            and time.monotonic() - self._drawn_at < _REDRAW_SECONDS
        ):
            return
        chart, draw = read_chart(self._services, self._patient_id), macros("chart_parts.html")
        self._charts = {
            "history": draw.history(chart, figures.history(chart, bed.bundle.policy, raised)),
            "outlook": draw.outlook(chart, figures.outlook(chart)),
            "factors": draw.factors(figures.shares(chart)),
            "signals": draw.signals(chart, figures.signals(chart)),
        }
        self._drawn_for, self._drawn_risk, self._drawn_at = subject, risk, time.monotonic()


@router.get("/ward/patients/{patient_id:path}")
def patient(request: Request, visitor: Viewer, services: Backend, patient_id: str) -> Response:
    view = PatientWatch(services, visitor, patient_id).look()
    return page(request, "patient.html", visitor, view=view, patient_id=patient_id)


@router.get("/ward/events/patient")
async def patient_events(
    request: Request, visitor: Viewer, services: Backend, patient_id: str
) -> Response:
    return stream(request, visitor, PatientWatch(services, visitor, patient_id).look)


@router.post("/ward/alerts/{alert_id:int}")
def respond(
    visitor: Responder,
    services: Backend,
    alert_id: RowId,
    action: Annotated[Action, Form()],
    reason: Annotated[str, Form(max_length=responses.LONGEST_REASON, pattern=STORABLE)] = "",
    minutes: Annotated[
        int, Form(gt=0, le=responses.LONGEST_SNOOZE_MINUTES)
    ] = responses.DEFAULT_SNOOZE_MINUTES,
) -> Response:
    if action == "dismiss" and not reason.strip():
        raise InputError("Go back and say why the alert is dismissed.")
    alert = responses.respond(services, visitor.principal, alert_id, action, reason, minutes)
    return see_other(patient_url(alert.patient_id))
