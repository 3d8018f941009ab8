"""An assessment as a FHIR RiskAssessment."""

import re
import uuid
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from app.access.principal import Principal
from app.endpoints.interop.briefing import DISCLAIMER, STALE, Briefing, briefing_for
from app.feeds.fhir.entries import type_and_id
from app.feeds.fhir.intake import recall_patients
from app.feeds.fhir.references import Identifier, Resolver, patient_id_for, token
from app.feeds.site import Site
from app.feeds.site_file import load_site
from app.services import Services
from app.store.reach import Reach, within
from app.store.times import rfc3339
from model.errors import InputError

Resource = dict[str, Any]

_BASIS_SHOWN = 10
_LIKELIHOODS = "http://terminology.hl7.org/CodeSystem/risk-probability"
_ABSENCES = "http://terminology.hl7.org/CodeSystem/data-absent-reason"
_QUALITATIVE = {
    "alert": (_LIKELIHOODS, "high", "Alert"),
    "no_alert": (_LIKELIHOODS, "low", "No alert"),
    "abstain": (_ABSENCES, "unknown", "Undetermined: the data are not enough to decide"),
}


def search(
    services: Services, caller: Principal, subject: str | None, identifier: str | None
) -> Resource:
    """A searchset that holds the current assessment, or nothing for an unknown patient."""
    site = load_site(services.settings)
    if identifier:
        resolver = Resolver([], site, partial(_recall, services, caller.reach))
        patient_id = resolver.patient_with(token(identifier), "subject:identifier")
    elif subject:
        kind, fhir_id = type_and_id(subject) or ("Patient", subject)
        if kind != "Patient":
            raise InputError("subject: must refer to a Patient")
        patient_id = patient_id_for(fhir_id, site)
    else:
        raise InputError("subject: missing; ask for RiskAssessment?subject=Patient/ID")
    bundle: Resource = {"resourceType": "Bundle", "type": "searchset", "total": 0}
    if briefing := briefing_for(services, caller.reach, patient_id):
        caller.touched([briefing.reply["patient_id"]])
        resource = risk_assessment(briefing, _subject(patient_id, site))
        entry = {"fullUrl": f"urn:uuid:{resource['id']}", "resource": resource}
        bundle |= {"total": 1, "entry": [entry | {"search": {"mode": "match"}}]}
    return bundle


def _recall(services: Services, reach: Reach, identifier: Identifier) -> list[str]:
    """Even a refusal must not tell that a patient out of reach has the identifier."""
    holders = recall_patients(services, identifier)
    with services.autocommit.connect() as connection:
        return within(connection, reach, holders)


def risk_assessment(briefing: Briefing, subject: Resource) -> Resource:
    reply = briefing.reply
    name = f"wardwatch:{reply['stay_id']}:{reply['model']}:{reply['as_of']}"
    events, overall = briefing.events, reply["overall"]
    verdict = _QUALITATIVE[overall["decision"]][2].partition(":")[0]
    notes = [DISCLAIMER, f"Overall: {verdict.lower()}. {overall['reason']}", *briefing.findings]
    if reply["discharged_at"]:
        notes.append(f"The patient was discharged at {reply['discharged_at']}.")
    if reply["stale"]:
        notes.append(STALE)
    resource = {
        "resourceType": "RiskAssessment",
        "id": str(uuid.uuid5(uuid.NAMESPACE_URL, name)),
        "status": "preliminary" if reply["stale"] else "final",
        "method": {"text": f"Wardwatch model {reply['model']}"},
        "subject": subject,
        "occurrenceDateTime": reply["as_of"],
        "prediction": [each for event in events for each in _predictions(event)],
        "note": [{"text": note} for note in notes],
    }
    # The first event's factors, and those of any other that alerts.
    explained = [events[0], *(event for event in events[1:] if event.decision == "alert")]
    basis = [
        {"display": f"{factor.text} (hazard{whose} × {factor.hazard_ratio:.2f})"}
        for event in explained
        for whose in [f" of {event.name}" if events[1:] else ""]
        for factor in event.factors[:_BASIS_SHOWN]
    ]
    if basis:
        resource["basis"] = basis
    return resource


def _predictions(briefing: Briefing) -> list[Resource]:
    """A prediction holds a number or a range, not both. An abstention has no single number."""
    reply, risk = briefing.reply, briefing.risk
    system, code, words = _QUALITATIVE[briefing.decision]
    end = datetime.fromisoformat(reply["as_of"]) + timedelta(hours=reply["horizon_hours"])
    common = {
        "outcome": {"text": briefing.outcome[:1].upper() + briefing.outcome[1:]},
        "qualitativeRisk": {"coding": [{"system": system, "code": code}], "text": words},
        "whenPeriod": {"start": reply["as_of"], "end": rfc3339(end)},
    }
    if risk is None:
        return [common | {"rationale": reply["reason"]}]
    bounds = {"low": _percentage(risk["lower"]), "high": _percentage(risk["upper"])}
    interval = {
        "probabilityRange": bounds,
        "rationale": f"The {briefing.interval}. {reply['reason']}",
    }
    if briefing.decision == "abstain":
        return [common | interval]
    mean = {
        "probabilityDecimal": _percentage(risk["mean"])["value"],
        "rationale": f"The mean risk as a percentage, from 0 to 100. {reply['reason']}",
    }
    return [common | mean, common | interval]


def _percentage(share: float) -> Resource:
    value = round(100 * share, 4)
    return {"value": value, "unit": "%", "system": "http://unitsofmeasure.org", "code": "%"}


def _subject(patient_id: str, site: Site) -> Resource:
    """The patient as the caller named them, which after a merge may be an alias."""
    system = site.patients.fhir_system
    if system and patient_id.startswith("Patient/"):
        return {"reference": patient_id}
    if not system and re.fullmatch(r"[\w.-]+", patient_id, re.ASCII):
        return {"reference": f"Patient/{patient_id}"}
    identifier = {"value": patient_id} | ({"system": system} if system else {})
    return {"type": "Patient", "identifier": identifier}
