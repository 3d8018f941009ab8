"""A patient's risk as the API gives it: the stored score, or one worked out for a given time."""

from datetime import datetime
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Row, Select, select

from app.scoring.attempts import is_set_aside
from app.scoring.scorer import assessment_time
from app.scoring.staleness import is_stale
from app.scoring.verdicts import Verdict, judge, numbers, plain_hours, unpack
from app.services import Services
from app.settings import Settings
from app.store.models import active_bundle, get_bundle
from app.store.patients import LATEST_FIRST, NAMED_PATIENT, UnknownPatient, find_stay, named
from app.store.readings import load_stay
from app.store.tables.core import patients, risks, stays
from app.store.times import rfc3339
from model.prediction.assessment import LogHazard


def patient_risk(
    services: Services,
    patient_id: str,
    horizon_hours: float | None = None,
    at: datetime | None = None,
) -> dict[str, Any]:
    if at is None:
        with services.autocommit.connect() as connection:
            score = connection.execute(latest_score(services.settings), named(patient_id)).first()
        if score is None:
            raise UnknownPatient
        return risk_of(services, score, horizon_hours)
    with services.autocommit.connect() as connection:
        stay = find_stay(connection, patient_id, at)
        reply = _reply(stay, _assess(services, connection, stay, at), stale=False)
        return _over_horizon(connection, reply, horizon_hours)


def stored_risk(score: Row, horizon_hours: float | None) -> dict[str, Any] | None:
    """The reply, where it takes neither the database nor the model."""
    if score.document is None or horizon_hours is not None:
        return None
    return _reply(score, unpack(score.document), stale=score.stale)


def risk_of(services: Services, score: Row, horizon_hours: float | None) -> dict[str, Any]:
    if stored := stored_risk(score, horizon_hours):
        return stored
    with services.autocommit.connect() as connection:
        if score.document is not None:
            document = unpack(score.document)
        else:
            # No worker has reached the stay yet. It stays stale, as this raises no alert.
            stay = find_stay(connection, score.patient_id)
            document = _assess(services, connection, stay, assessment_time(stay))
        return _over_horizon(connection, _reply(score, document, stale=score.stale), horizon_hours)


@lru_cache(maxsize=4)
def latest_score(settings: Settings) -> Select:
    """The named patient's current stay, with its versions and its stored `document`."""
    return (
        select(
            patients.c.id.label("patient_id"),
            *stays.c["id", "status", "discharged_at", "data_version", "scored_version"],
            is_stale(settings).label("stale"),
            risks.c.document,
        )
        .select_from(stays.join(patients).outerjoin(risks))
        .where(stays.c.patient_key == NAMED_PATIENT)
        .order_by(*LATEST_FIRST)
        .limit(1)
    )


def _assess(services: Services, connection: Connection, stay: Row, at: datetime) -> dict[str, Any]:
    bundle = active_bundle(connection)
    if is_set_aside(services, stay.id, bundle.id):
        return Verdict(bundle, at, None).document()
    return judge(bundle, stay.id, load_stay(connection, stay, at), at).document()


def _reply(stay: Row, document: dict[str, Any], *, stale: bool) -> dict[str, Any]:
    return {
        "patient_id": stay.patient_id,
        "stay_id": stay.id,
        "discharged_at": stay.discharged_at and rfc3339(stay.discharged_at),
        "stale": stale,
        **document,
    }


def _over_horizon(
    connection: Connection, reply: dict[str, Any], hours: float | None
) -> dict[str, Any]:
    """The decision stays that of the policy's own horizon."""
    if hours is None or hours == reply["horizon_hours"]:
        return reply
    from model.prediction.assess import risk_within

    bundle, hazard = get_bundle(connection, reply["model"]), reply["log_hazard"]
    risk = hazard and numbers(risk_within(bundle, LogHazard(**hazard), hours))
    return reply | {"horizon_hours": plain_hours(hours), "risk": risk}
