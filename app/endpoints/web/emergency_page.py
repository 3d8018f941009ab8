"""The form for emergency access, and the admin's list of its uses."""

from contextlib import suppress
from typing import Annotated

from fastapi import Form, Request, Response

from app.access import emergency
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.parameters import STORABLE, Cursor
from app.endpoints.web.rendering import page, patient_url
from app.endpoints.web.routing import page_router, see_other
from app.endpoints.web.sessions import Administrator, Responder, Visitor
from app.store.patients import UnknownPatient
from model.errors import InputError

router = page_router()

_PAGE_SIZE = 100


@router.get("/ward/emergency")
def emergency_form(request: Request, visitor: Responder) -> Response:
    return _form(request, visitor, "")


@router.post("/ward/emergency")
def open_in_emergency(
    request: Request,
    visitor: Responder,
    services: Backend,
    patient: Annotated[str, Form()] = "",
    reason: Annotated[str, Form(max_length=emergency.LONGEST_REASON, pattern=STORABLE)] = "",
) -> Response:
    patient = patient.strip()
    try:
        with suppress(emergency.NotNeeded):
            emergency.open_patient(services, visitor.principal, patient, reason)
    except UnknownPatient:
        return _form(request, visitor, patient, reason, 404, "No patient has exactly this id.")
    except InputError:
        return _form(request, visitor, patient, reason, 422, "Say why you need this patient.")
    return see_other(patient_url(patient))


@router.get("/ward/emergency/log")
def emergency_log(
    request: Request, visitor: Administrator, services: Backend, cursor: Cursor = None
) -> Response:
    with services.autocommit.connect() as connection:
        found = emergency.list_accesses(connection, _PAGE_SIZE, cursor)
    visitor.principal.touched(each.patient_id for each in found.accesses)
    return page(request, "emergency_log.html", visitor, found=found)


def _form(
    request: Request,
    visitor: Visitor,
    patient: str,
    reason: str = "",
    status: int = 200,
    error: str = "",
) -> Response:
    minutes = request.app.state.services.settings.emergency_minutes
    context = {"patient": patient, "reason": reason, "error": error, "minutes": minutes}
    return page(request, "emergency.html", visitor, status, **context)
