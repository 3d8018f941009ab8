"""/v1/models."""

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from app.endpoints.common.dependencies import Backend
from app.endpoints.common.parameters import Hours
from app.endpoints.common.roles import Admin, Reader
from app.scoring.registry import changes, comparison
from app.scoring.registry.changes import Model

router = APIRouter(tags=["models"])

_BUNDLE_FILE = {
    "description": "The file that `wardwatch train` or `wardwatch tune` wrote.",
    "required": True,
    "content": {"application/json": {"schema": {"type": "object"}}},
}


class Models(BaseModel):
    models: list[Model]


@router.get("/v1/models")
def list_models(caller: Reader, services: Backend) -> Models:
    with services.autocommit.connect() as connection:
        return Models(models=changes.list_models(connection))


@router.post("/v1/models", status_code=201, openapi_extra={"requestBody": _BUNDLE_FILE})
async def load_model(caller: Admin, services: Backend, request: Request) -> Model:
    """Check and store a bundle. It scores nobody until it is shadowed or promoted."""
    return await run_in_threadpool(changes.load, services, caller, await request.body())


@router.get("/v1/models/comparison")
def compare_models(
    caller: Admin, services: Backend, hours: Hours = comparison.DEFAULT_HOURS
) -> comparison.Comparison:
    """The shadow model against the active one. 409 if there is no shadow."""
    with services.autocommit.connect() as connection:
        result = comparison.compare(connection, hours)
    parts = (result, result.overall, *result.events)
    caller.touched(each.patient_id for part in parts for each in part.disagreements)
    return result


@router.post("/v1/models/rollback")
def roll_back_model(caller: Admin, services: Backend) -> Model:
    """Restore the model that was active before this one."""
    return changes.roll_back(services, caller)


@router.post("/v1/models/{model_id}/shadow")
def start_shadow(caller: Admin, services: Backend, model_id: str) -> Model:
    """Score every patient with this model too. It raises no alerts."""
    return changes.change(services, caller, model_id, "shadow")


@router.delete("/v1/models/{model_id}/shadow")
def stop_shadow(caller: Admin, services: Backend, model_id: str) -> Model:
    return changes.change(services, caller, model_id, "unshadow")


@router.post("/v1/models/{model_id}/promote")
def promote_model(caller: Admin, services: Backend, model_id: str) -> Model:
    """Make this the active model, and rescore every patient with it."""
    return changes.change(services, caller, model_id, "promote")
