"""What the pages show, through the API."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from app.endpoints.common.dependencies import Backend
from app.endpoints.common.parameters import Cursor, Hours, Limit
from app.endpoints.common.roles import Admin, Reader
from app.scoring import settings
from app.scoring.settings import WardChange, WardSettings
from app.scoring.turns import model_turn
from app.store.wards import EVERY_WARD
from app.ward import chart, operations, past

router = APIRouter(tags=["ward"])


class Wards(BaseModel):
    wards: list[operations.Ward]
    defaults: WardSettings = Field(description="Those of the ward `*`.")


class CriticalLimits(BaseModel):
    limits: list[settings.CriticalLimit]


@router.get("/v1/patients/{patient_id:path}/chart")
def read_chart(
    caller: Reader, services: Backend, patient_id: str, hours: Hours = chart.DEFAULT_HOURS
) -> chart.Chart:
    """The patient page's data: the risk over time and ahead, and each signal with its fit."""
    with model_turn():
        return chart.read_chart(services, patient_id, hours)


@router.get("/v1/patients/{patient_id:path}/assessments")
def list_assessments(
    caller: Reader, services: Backend, patient_id: str, limit: Limit = 100, cursor: Cursor = None
) -> past.PastAssessments:
    """Every assessment as it was made, newest first, those of a shadow model included."""
    with services.autocommit.connect() as connection:
        return past.list_assessments(connection, patient_id, limit, cursor)


@router.get("/v1/operations")
def read_operations(
    caller: Reader, services: Backend, hours: Hours = operations.DEFAULT_HOURS
) -> operations.Operations:
    """Alert and abstention rates, feed silence, scoring lag, input drift and the model card."""
    return operations.read_operations(services, caller.reach, hours)


@router.get("/v1/wards")
def list_wards(caller: Reader, services: Backend) -> Wards:
    with services.autocommit.connect() as connection:
        defaults = settings.ward_settings(connection, EVERY_WARD)
        return Wards(wards=operations.list_wards(connection, caller.reach), defaults=defaults)


@router.put("/v1/wards/{ward:path}")
def set_ward_mode(caller: Admin, services: Backend, ward: str, body: WardChange) -> WardSettings:
    """Change a ward's settings. Those of `*` hold wherever a ward has none of its own."""
    return settings.change_ward(services, caller, ward, body)


@router.get("/v1/critical-limits")
def list_critical_limits(caller: Reader, services: Backend) -> CriticalLimits:
    with services.autocommit.connect() as connection:
        return CriticalLimits(limits=settings.list_limits(connection))


@router.put("/v1/critical-limits/{signal}")
def set_critical_limit(
    caller: Admin, services: Backend, signal: str, body: settings.LimitChange
) -> CriticalLimits:
    """Set the site's own limits for any signal of the catalogue."""
    return CriticalLimits(limits=settings.change_limit(services, caller, signal, body))


@router.delete("/v1/critical-limits/{signal}")
def reset_critical_limit(caller: Admin, services: Backend, signal: str) -> CriticalLimits:
    """Return the signal to its default limits."""
    return CriticalLimits(limits=settings.change_limit(services, caller, signal, None))
