"""The admin's view of the audit trail."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import AwareDatetime, BaseModel, BeforeValidator, Field

from app.access import audit
from app.access.principal import Role
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.parameters import Cursor, Limit
from app.endpoints.common.roles import Admin

router = APIRouter(tags=["audit"])

# Pydantic alone would read "2026" as seconds since 1970.
Instant = Annotated[AwareDatetime, BeforeValidator(datetime.fromisoformat)]


class AuditEntry(BaseModel):
    time: datetime
    actor: str = Field(description="A key's or a person's name, `mllp`, or who ran the command.")
    role: Role | Literal["none"]
    key_id: str = Field(description="A key's id, or a person's: `ISSUER#ID`.")
    address: str | None
    action: str
    outcome: audit.Outcome
    patient_ids: list[str]
    emergency: bool = Field(description="True if it names a patient opened in an emergency.")


class AuditPage(BaseModel):
    entries: list[AuditEntry]
    next: str | None


@router.get("/v1/audit")
def read_audit_trail(
    caller: Admin,
    services: Backend,
    patient_id: Annotated[str | None, Query(description="Merged ids are included.")] = None,
    actor: Annotated[str | None, Query(description="A key's or a person's name or id.")] = None,
    since: Instant | None = None,
    until: Instant | None = None,
    emergency: bool | None = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> AuditPage:
    """Who read or changed which patient, newest first."""
    caller.touched([])
    with services.autocommit.connect() as connection:
        rows = audit.search(
            connection,
            limit=limit + 1,
            before_id=int(cursor) if cursor else None,
            patient_id=patient_id,
            actor=actor,
            since=since,
            until=until,
            emergency=emergency,
        )
    return AuditPage(
        entries=[AuditEntry.model_validate(row, from_attributes=True) for row in rows[:limit]],
        next=str(rows[limit - 1].id) if len(rows) > limit else None,
    )
