"""Whether the process is alive, and whether the service can ingest and score."""

from fastapi import APIRouter, Response
from redis import RedisError
from sqlalchemy.exc import DBAPIError

from app.endpoints.api.schemas import Health, Readiness
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.problems import RETRY_SOON
from app.endpoints.common.replies import reply
from app.services import Services
from app.store.database import UNAVAILABLE
from app.store.heartbeat import is_alive
from app.store.models import role_ids
from app.store.schema import current_revision, head_revision

router = APIRouter(tags=["health"])


@router.get("/healthz", response_model=Health)
async def healthz() -> Response:
    """This process is alive."""
    return reply({"status": "alive"})


@router.get("/readyz", response_model=Readiness, responses={503: {"model": Readiness}})
def readyz(services: Backend) -> Response:
    """The service can ingest and score. Ingest alone needs only `database` and `schema`."""
    checks = _database_checks(services) | _redis_checks(services)
    if all(checks.values()):
        return reply({"status": "ready", "checks": checks})
    return reply({"status": "not_ready", "checks": checks}, 503, RETRY_SOON)


def _database_checks(services: Services) -> dict[str, bool]:
    try:
        with services.autocommit.connect() as connection:
            migrated = current_revision(connection) == head_revision()
            has_model = migrated and "active" in role_ids(connection)
    except (*UNAVAILABLE, DBAPIError):
        return {"database": False, "schema": False, "model": False}
    return {"database": True, "schema": migrated, "model": has_model}


def _redis_checks(services: Services) -> dict[str, bool]:
    try:
        return {"redis": True, "worker": is_alive(services.redis, "worker")}
    except RedisError:
        return {"redis": False, "worker": False}
