"""HL7 v2 over HTTP."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response

from app.endpoints.common.bodies import with_body
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.roles import Ingester
from app.endpoints.interop.handling import described_body
from app.feeds.hl7.acknowledgement import BatchVerdict, Verdict
from app.feeds.hl7.intake import take_message
from app.store.times import utc_now

HL7_V2 = "application/hl7-v2"
_OTHER_REPLIES: dict[int | str, dict[str, Any]] = {
    204: {"description": "The message was itself an ACK."},
    400: {
        "description": "The body has no MSH.",
        "content": {HL7_V2: {"schema": {"type": "string"}}},
    },
}


class Acknowledgement(Response):
    media_type = HL7_V2


router = APIRouter(tags=["HL7 v2"])


@router.post(
    "/hl7",
    response_class=Acknowledgement,
    responses=_OTHER_REPLIES,
    openapi_extra=described_body(HL7_V2, "text/plain"),
)
async def post_message(caller: Ingester, services: Backend, request: Request) -> Response:
    """Store an ORU, OUL or ADT message, or a batch. The reply has the ACK of each message."""
    return await with_body(request, lambda body: _answer(take_message(services, body, caller)))


def _answer(verdict: Verdict | BatchVerdict) -> Response:
    acknowledgement = verdict.reply(utc_now())
    if acknowledgement is None:
        return Response(status_code=204)
    status = 200
    if isinstance(verdict, Verdict) and verdict.message is None:
        if verdict.too_large:
            raise HTTPException(413, verdict.faults[0].reason)
        status = 400
    return Response(acknowledgement, status, media_type=f"{HL7_V2}; charset={verdict.encoding}")
