"""A patient's assessments as they were made, each with the model that made it."""

from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import Connection, Row, select

from app.alerts.records import Interval
from app.store.history import EVENT_COLUMNS, SHARE_COLUMNS, events_of, shares_of
from app.store.patients import find_patient
from app.store.tables.core import assessments, models, past_overall_decision, stays
from model.policy import Decision

_SHOWN = (
    "id",
    "stay_id",
    "as_of",
    "model_id",
    "shadow",
    "data_version",
    "reason",
    "causes",
    "news2",
)


class PastFigures(BaseModel):
    event: str
    decision: Decision
    risk: Interval | None = Field(description="Null where the fit failed.")
    contributions: dict[str, float] = Field(description="Each factor's share of the log-hazard.")


class PastEvent(PastFigures):
    present: bool


class PastOverall(BaseModel):
    decision: Decision
    causes: list[str]


class PastAssessment(PastFigures):
    """The figures at the top are those of the model's first event."""

    stay_id: int
    as_of: datetime
    model: str
    shadow: bool
    data_version: int
    reason: str
    events: list[PastEvent]
    news2: int | None
    overall: PastOverall


class PastAssessments(BaseModel):
    assessments: list[PastAssessment]
    next: str | None


def list_assessments(
    connection: Connection, patient_id: str, limit: int, cursor: str | None
) -> PastAssessments:
    """Newest first."""
    query = (
        select(
            *assessments.c[_SHOWN],
            *EVENT_COLUMNS,
            *SHARE_COLUMNS,
            past_overall_decision.label("overall"),
            *models.c["events", "factors"],
        )
        .select_from(assessments.join(stays).join(models))
        .where(stays.c.patient_key == find_patient(connection, patient_id).key)
        .where(*([assessments.c.id < int(cursor)] if cursor else []))
    )
    rows = connection.execute(query.order_by(assessments.c.id.desc()).limit(limit + 1)).all()
    return PastAssessments(
        assessments=[_past(row) for row in rows[:limit]],
        next=str(rows[limit - 1].id) if len(rows) > limit else None,
    )


def _past(row: Row) -> PastAssessment:
    events = [
        {"event": name, **found._asdict(), "contributions": shares_of(row, row.factors, place)}
        for place, (name, found) in enumerate(zip(row.events, events_of(row), strict=True))
    ]
    causes = row.causes or (row.events if row.overall == "alert" else [])
    overall = {"decision": row.overall, "causes": causes}
    whole = {"model": row.model_id, "events": events, "overall": overall}
    return PastAssessment.model_validate(row._asdict() | events[0] | whole)
