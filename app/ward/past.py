"""A patient's assessments as they were made, each with the model that made it."""

from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from app.alerts.records import Interval
from app.store.patients import find_patient
from app.store.tables.core import assessments, models, stays
from model.policy import Decision

_SHOWN = (
    *("id", "stay_id", "as_of", "model_id", "shadow", "data_version", "decision", "reason"),
    *("lower", "median", "upper"),
)


class PastAssessment(BaseModel):
    stay_id: int
    as_of: datetime
    model: str
    shadow: bool
    data_version: int
    decision: Decision
    reason: str
    risk: Interval | None = Field(description="Null where the fit failed.")
    contributions: dict[str, float] = Field(description="Each factor's share of the log-hazard.")


class PastAssessments(BaseModel):
    assessments: list[PastAssessment]
    next: str | None


def list_assessments(
    connection: Connection, patient_id: str, limit: int, cursor: str | None
) -> PastAssessments:
    """Newest first."""
    query = (
        select(
            *assessments.c[_SHOWN], assessments.c.contributions.label("shares"), models.c.factors
        )
        .select_from(assessments.join(stays).join(models))
        .where(stays.c.patient_key == find_patient(connection, patient_id).key)
        .where(*([assessments.c.id < int(cursor)] if cursor else []))
    )
    rows = connection.execute(query.order_by(assessments.c.id.desc()).limit(limit + 1)).all()
    return PastAssessments(
        assessments=[
            PastAssessment(
                **row._asdict(),
                contributions=_shares(row.factors, row.shares),
                model=row.model_id,
                risk=None if row.median is None else Interval(**row._asdict()),
            )
            for row in rows[:limit]
        ],
        next=str(rows[limit - 1].id) if len(rows) > limit else None,
    )


def _shares(factors: list[str], values: list[float | None] | None) -> dict[str, float]:
    pairs = zip(factors, values or [], strict=False)
    return {name: value for name, value in pairs if value is not None}
