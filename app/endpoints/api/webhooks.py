"""/v1/webhooks."""

from fastapi import APIRouter
from pydantic import BaseModel

from app.alerts.webhooks import receivers
from app.alerts.webhooks.receivers import Failures, NewWebhook, Webhook, WebhookRequest
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.parameters import RowId
from app.endpoints.common.roles import Admin

router = APIRouter(tags=["webhooks"])


class Webhooks(BaseModel):
    webhooks: list[Webhook]


@router.post("/v1/webhooks", status_code=201)
def create_webhook(caller: Admin, services: Backend, body: WebhookRequest) -> NewWebhook:
    """Private and loopback hosts must be named in WARDWATCH_WEBHOOK_ALLOWED_HOSTS."""
    return receivers.register(services, body)


@router.get("/v1/webhooks")
def list_webhooks(caller: Admin, services: Backend) -> Webhooks:
    with services.autocommit.connect() as connection:
        return Webhooks(webhooks=receivers.list_webhooks(connection))


@router.get("/v1/webhooks/failures")
def list_webhook_failures(caller: Admin, services: Backend) -> Failures:
    """Events that have been tried and have not yet arrived."""
    with services.autocommit.connect() as connection:
        return receivers.list_failures(connection, caller.reach)


@router.post("/v1/webhooks/{webhook_id:int}/retry", status_code=204)
def retry_webhook(caller: Admin, services: Backend, webhook_id: RowId) -> None:
    """Send this receiver's failed events again now, those that were given up included."""
    with services.autocommit.connect() as connection:
        receivers.retry(connection, webhook_id)


@router.delete("/v1/webhooks/{webhook_id:int}", status_code=204)
def delete_webhook(caller: Admin, services: Backend, webhook_id: RowId) -> None:
    """Its undelivered events go with it."""
    with services.autocommit.connect() as connection:
        receivers.remove(connection, webhook_id)
