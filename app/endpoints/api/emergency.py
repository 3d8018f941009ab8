"""/v1/emergency-access."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from app.access import emergency
from app.access.emergency import EmergencyAccess, EmergencyAccesses
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.parameters import STORABLE, Cursor, Limit
from app.endpoints.common.roles import Admin, Clinician

router = APIRouter(prefix="/v1/emergency-access", tags=["audit"])


class EmergencyRequest(BaseModel):
    patient_id: str = Field(description="Exactly as the feeds send it.")
    reason: str = Field(min_length=1, max_length=emergency.LONGEST_REASON, pattern=STORABLE)


@router.post("", status_code=201)
def open_in_emergency(
    caller: Clinician, services: Backend, body: EmergencyRequest
) -> EmergencyAccess:
    """Reach one patient outside the caller's wards until `expires_at`. Admins see the reason."""
    return emergency.open_patient(services, caller, body.patient_id, body.reason)


@router.get("")
def list_emergency_accesses(
    caller: Admin, services: Backend, limit: Limit = 100, cursor: Cursor = None
) -> EmergencyAccesses:
    """Who opened whom and why, newest first."""
    with services.autocommit.connect() as connection:
        page = emergency.list_accesses(connection, limit, cursor)
    caller.touched(each.patient_id for each in page.accesses)
    return page
