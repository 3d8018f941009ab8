"""The routes under /fhir."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse

from app.access.principal import Principal
from app.endpoints.common.addresses import base_url
from app.endpoints.common.bodies import with_body
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.roles import Ingester, Reader
from app.endpoints.interop.capability import capability_statement
from app.endpoints.interop.fhir_replies import FHIR_JSON, answer, fhir_reply
from app.endpoints.interop.handling import described_body
from app.endpoints.interop.risk_assessment import search
from app.feeds.fhir.entries import TAKEN, Document, Entry, read_document, requested
from app.feeds.fhir.intake import take_document
from app.feeds.problems import count_problems
from app.services import Services
from model.errors import InputError, TooLargeError

_CREATED = {
    "description": "A new value or resource is stored.",
    "content": {FHIR_JSON: {"schema": {}}},
}


class FhirResponse(JSONResponse):
    media_type = FHIR_JSON


router = APIRouter(prefix="/fhir", tags=["FHIR"], default_response_class=FhirResponse)


@router.get("/metadata")
def get_capabilities(request: Request) -> Response:
    """The CapabilityStatement."""
    return fhir_reply(capability_statement(base_url(request)))


@router.get("/RiskAssessment")
def search_risk_assessments(
    caller: Reader,
    services: Backend,
    subject: Annotated[str | None, Query(description="Patient/ID, or the id alone.")] = None,
    patient: Annotated[str | None, Query(description="The same as subject.")] = None,
    identifier: Annotated[str | None, Query(alias="subject:identifier")] = None,
) -> Response:
    """The patient's current assessment, in a searchset. Probabilities are percentages."""
    return fhir_reply(search(services, caller, subject or patient, identifier))


@router.post(
    "",
    responses={201: _CREATED},
    openapi_extra=described_body(FHIR_JSON, "application/fhir+ndjson"),
)
@router.post("/", include_in_schema=False)
async def post_bundle(caller: Ingester, services: Backend, request: Request) -> Response:
    """Store a Bundle, or NDJSON. A transaction is all or nothing."""
    return await with_body(request, lambda body: _take(services, caller, request, body))


def _take_one_at_a_time(kind: str) -> None:
    async def create(caller: Ingester, services: Backend, request: Request) -> Response:
        """Store one resource, unless `If-None-Exist: identifier=` finds one. Its id is kept."""
        return await with_body(request, lambda body: _take(services, caller, request, body, kind))

    async def update_match(caller: Ingester, services: Backend, request: Request) -> Response:
        """Correct the one resource that `?identifier=` finds, or store a new one."""
        return await with_body(request, lambda body: _take(services, caller, request, body, kind))

    async def update(caller: Ingester, services: Backend, request: Request, id: str) -> Response:
        """Store or correct one resource, as a Subscription delivers it."""
        return await with_body(
            request, lambda body: _take(services, caller, request, body, kind, id)
        )

    for handler, method, path in (
        (create, "POST", f"/{kind}"),
        (update_match, "PUT", f"/{kind}"),
        (update, "PUT", f"/{kind}/{{id}}"),
    ):
        router.add_api_route(
            path,
            handler,
            methods=[method],
            name=f"{handler.__name__}_{kind.lower()}",
            responses={201: _CREATED},
            openapi_extra=described_body(FHIR_JSON),
        )


for _kind in TAKEN:
    _take_one_at_a_time(_kind)


@router.delete("/Observation/{id}")
def delete_observation(caller: Ingester, services: Backend, id: str) -> Response:
    """Withdraw an Observation's values."""
    document = Document(
        "resource", [Entry("Observation", method="DELETE", url=f"Observation/{id}")]
    )
    return answer(*take_document(services, document, caller), echo=False)


def _take(
    services: Services,
    caller: Principal,
    request: Request,
    body: bytes,
    kind: str = "",
    id: str = "",
) -> Response:
    try:
        is_ndjson = "ndjson" in request.headers.get("content-type", "").lower()
        document = _addressed(read_document(body, ndjson=is_ndjson), request, kind, id)
        document, groups = take_document(services, document, caller)
    except InputError as error:
        count_problems(services, "fhir", [str(error)])
        raise HTTPException(413 if isinstance(error, TooLargeError) else 400, str(error)) from None
    echo = "operationoutcome" not in request.headers.get("prefer", "").lower()
    return answer(document, groups, echo=echo)


def _addressed(document: Document, request: Request, kind: str, id: str) -> Document:
    """Check the body against the URL that it was sent to."""
    if request.method == "POST" and document.kind != "resource":
        if not kind or document.kind == "ndjson":
            return document
    elif document.kind == "resource" and kind in ("", document.entries[0].type):
        url = f"{kind}/{id}" if id else f"{kind}?{request.url.query}"
        condition = request.headers.get("if-none-exist", "")
        return Document(
            "resource", [requested(document.entries[0], request.method, url, condition)]
        )
    raise InputError(f"resourceType: must be {kind} here; a Bundle goes to /fhir")
