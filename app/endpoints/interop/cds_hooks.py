"""CDS Hooks: discovery, and a card for the patient whose chart is opened."""

import re
from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Request

from app.access.principal import Principal
from app.alerts.silence import is_silent, silenced_wards
from app.endpoints.common.bodies import with_body
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.roles import Reader
from app.endpoints.interop.briefing import DISCLAIMER, STALE, Briefing, briefing_for
from app.endpoints.interop.handling import base_url, described_body
from app.feeds.fhir.elements import child, text
from app.feeds.fhir.entries import Entry
from app.feeds.fhir.references import own_patient_id, patient_id_for
from app.feeds.site import Site, load_site
from app.services import Services
from app.store.patients import find_stay
from app.wording.factors import leading
from app.wording.phrases import percent
from model.errors import InputError
from model.readings.signals import CATALOGUE
from model.tables.text import load_json

SERVICE_ID = "early-warning"
_INDICATORS = {"alert": "critical", "abstain": "warning", "no_alert": "info"}

router = APIRouter(prefix="/cds-services", tags=["CDS Hooks"])


@router.get("")
def discover_services() -> dict[str, Any]:
    """The one service on offer."""
    service = {
        "hook": "patient-view",
        "id": SERVICE_ID,
        "title": "Wardwatch early warning",
        "description": f"The patient's current risk and its leading factors. {DISCLAIMER}",
        "prefetch": {"patient": "Patient/{{context.patientId}}"},
    }
    return {"services": [service]}


@router.post(f"/{SERVICE_ID}", openapi_extra=described_body("application/json"))
async def patient_view(caller: Reader, services: Backend, request: Request) -> dict[str, Any]:
    """One card, or none for a patient who is unknown, discharged or on a silent ward."""
    base = base_url(request)
    return {"cards": await with_body(request, lambda body: _cards(services, caller, body, base))}


def card(briefing: Briefing, base: str) -> dict[str, Any]:
    reply = briefing.reply
    lines = [_plain(reply["reason"])]
    if factors := leading(briefing.factors):
        lines.append("Leading factors:\n\n" + "\n".join(f"- {_plain(f)}" for f in factors))
    else:
        lines.append("No factor raises the risk notably.")
    if briefing.decision == "abstain" and reply["measure_next"]:
        label = CATALOGUE[reply["measure_next"][0]["signal"]].label
        lines.append(f"Most useful to measure next: {label}.")
    if reply["stale"]:
        lines.append(STALE)
    lines.append(f"As of {reply['as_of']}. {DISCLAIMER}")
    page = f"{base}/ward/patients/{quote(reply['patient_id'], safe='')}"
    return {
        "summary": (("Out of date. " if reply["stale"] else "") + _summary(briefing))[:139],
        "detail": "\n\n".join(lines),
        "indicator": _INDICATORS[briefing.decision],
        "source": {"label": "Wardwatch"},
        "links": [{"label": "Open this patient in Wardwatch", "url": page, "type": "absolute"}],
    }


def _summary(briefing: Briefing) -> str:
    subject, risk = f"risk of {briefing.outcome}", briefing.risk
    if risk is None:
        return f"Undetermined: the {subject} cannot be assessed from the data at hand"
    if briefing.decision == "abstain":
        return f"Undetermined: the {subject} is too uncertain to call ({briefing.interval})"
    verdict = "Alert" if briefing.decision == "alert" else "No alert"
    return f"{verdict}: {percent(risk['median'])}% {subject} ({briefing.interval})"


def _cards(services: Services, caller: Principal, body: bytes, base: str) -> list[dict[str, Any]]:
    found = (
        briefing_for(services, patient_id)
        for patient_id in _patient_ids(load_json(body), load_site(services.settings))
    )
    if (briefing := next(filter(None, found), None)) is None:
        return []
    caller.touched([briefing.reply["patient_id"]])
    with services.autocommit.connect() as connection:
        stay = find_stay(connection, briefing.reply["patient_id"])
        if stay.status != "open" or is_silent(stay.ward, silenced_wards(connection)):
            return []
    return [card(briefing, base)]


def _patient_ids(call: object, site: Site) -> list[str]:
    """The record number from the prefetch, if there is one, and then the FHIR id.

    A prefetch may be missing, null or an OperationOutcome. The caller's server is never contacted.
    """
    if not isinstance(call, dict) or text(call, "hook") != "patient-view":
        raise InputError("hook: must be patient-view")
    fhir_id = text(child(call, "context"), "patientId").removeprefix("Patient/")
    if not fhir_id:
        raise InputError("context.patientId: missing")
    patient = Entry("prefetch", child(child(call, "prefetch"), "patient"))
    fetched = (
        [own_patient_id(patient, site)]
        if (patient.type, patient.id) == ("Patient", fhir_id)
        else []
    )
    return list(dict.fromkeys([*fetched, patient_id_for(fhir_id, site)]))


def _plain(words: str) -> str:
    """Labels come from a bundle, and must not be read as Markdown or HTML."""
    return re.sub(r"([\\`*_\[\]<>])", r"\\\1", words)
