"""What the pages show, through the API."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from app.alerts.silence import set_silent
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.parameters import Cursor, Hours, Limit
from app.endpoints.common.roles import Admin, Reader
from app.ward import chart, operations, past

router = APIRouter(tags=["ward"])


class WardMode(BaseModel):
    silent: bool = Field(strict=True, description="Score and record, but notify nobody.")


class Wards(BaseModel):
    wards: list[operations.Ward]


@router.get("/v1/patients/{patient_id:path}/chart")
def read_chart(
    caller: Reader, services: Backend, patient_id: str, hours: Hours = chart.DEFAULT_HOURS
) -> chart.Chart:
    """The patient page's data: the risk over time and ahead, and each signal with its fit."""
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
    return operations.read_operations(services, hours)


@router.get("/v1/wards")
def list_wards(caller: Reader, services: Backend) -> Wards:
    with services.autocommit.connect() as connection:
        return Wards(wards=operations.list_wards(connection))


@router.put("/v1/wards/{ward:path}")
def set_ward_mode(caller: Admin, services: Backend, ward: str, body: WardMode) -> WardMode:
    """Turn silent mode on or off. The ward `*` stands for every patient."""
    return WardMode(silent=set_silent(services, caller, ward, body.silent))
