"""The role that a route requires, as a type in its handler's signature."""

from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.openapi.models import HTTPBearer as BearerScheme
from fastapi.security.base import SecurityBase

from app.access.gate import Gate
from app.access.principal import (
    ADMINS,
    CLINICIANS,
    INGESTERS,
    PRINCIPAL_IN_SCOPE,
    READERS,
    Principal,
    Role,
)
from app.access.sign_on.calls import IssuerAway
from app.access.sign_on.signatures import peek
from app.endpoints.common.addresses import base_url
from app.endpoints.common.problems import RETRY_SOON
from app.endpoints.common.requests import route_name


async def authenticate(request: Request, key: str) -> Principal | None:
    """The holder of this key, or None if it is unknown or revoked."""
    return await request.app.state.key_ring.holder_of(key)


async def resume(request: Request, key_id: str) -> Principal | None:
    """The holder of a key that was shown earlier, or None once it is revoked."""
    return await request.app.state.key_ring.holder_by_id(key_id)


def admit(request: Request, principal: Principal, allowed: frozenset[Role]) -> Principal:
    """Check the caller's rate and role, and put the request under audit.

    A refusal, and a change that only an admin may make, are audited even if they name no patient.
    """
    request.app.state.rate_limit.spend(principal.key_id)
    principal.act_as(allowed)
    principal.action = route_name(request.scope)
    principal.address = request.client.host if request.client else None
    request.scope[PRINCIPAL_IN_SCOPE] = principal
    for parameters in (request.path_params, request.query_params):
        if patient_id := parameters.get("patient_id"):
            principal.touched([patient_id])
    if principal.role not in allowed or (allowed == ADMINS and request.method != "GET"):
        principal.touched([])
    if principal.role is None:
        raise HTTPException(403, principal.refusal)
    if principal.role not in allowed:
        kind = "account" if principal.grants else "key"
        needed = " or ".join(role for role in Role if role in allowed)
        raise HTTPException(403, f"This {kind} has the role {principal.role}; this needs {needed}.")
    return principal


async def confine(request: Request, principal: Principal, patient_id: str | None = None) -> None:
    """Answer 404 if the patient, or the path's patient or alert, is beyond the caller's reach."""
    if not principal.reach.is_limited:
        return
    gate: Gate = request.app.state.gate
    await gate.add_openings(principal)
    if (patient_id := request.path_params.get("patient_id", patient_id)) is not None:
        await gate.require_patient(principal.reach, patient_id)
    if (alert_id := request.path_params.get("alert_id")) is not None:
        await gate.require_alert(principal.reach, alert_id)


class RoleCheck(SecurityBase):
    """A dependency that is also the route's security scheme in the OpenAPI document."""

    def __init__(self, allowed: frozenset[Role], *, takes_cds_clients: bool = False) -> None:
        self.allowed = allowed
        self.takes_cds_clients = takes_cds_clients
        self.scheme_name = "ApiKey"
        self.model = BearerScheme(
            description="A key from `wardwatch keys create`, or the issuer's access token."
        )

    async def __call__(self, request: Request) -> Principal:
        principal = await _identify(request, self.takes_cds_clients)
        admit(request, principal, self.allowed)
        await confine(request, principal)
        return principal


async def check_cds_discovery(request: Request) -> None:
    """Discovery is public. But where clients are listed, a token that is sent must be good."""
    token = peek(_bearer(request))
    if token and request.app.state.authorities.cds_clients:
        await _identify(request, takes_cds_clients=True)


async def _identify(request: Request, takes_cds_clients: bool) -> Principal:
    if text := _bearer(request):
        # Keys come first, so that they never depend on an issuer.
        if principal := await authenticate(request, text):
            return principal
        cds_url = base_url(request) + request.scope["path"] if takes_cds_clients else None
        try:
            if principal := await request.app.state.authorities.holder_of(text, cds_url):
                return principal
        except IssuerAway:
            detail = "The token cannot be checked, as its issuer's keys are out of reach."
            raise HTTPException(503, detail, RETRY_SOON) from None
    raise HTTPException(
        401,
        "Send a valid key or access token in the header 'Authorization: Bearer KEY'.",
        headers={"WWW-Authenticate": "Bearer"},
    )


def _bearer(request: Request) -> str:
    scheme, _, text = request.headers.get("authorization", "").partition(" ")
    return text.strip() if scheme.lower() == "bearer" else ""


check_ingester, check_reader = RoleCheck(INGESTERS), RoleCheck(READERS)
Ingester = Annotated[Principal, Depends(check_ingester)]
Reader = Annotated[Principal, Depends(check_reader)]
CdsCaller = Annotated[Principal, Depends(RoleCheck(READERS, takes_cds_clients=True))]
Clinician = Annotated[Principal, Depends(RoleCheck(CLINICIANS))]
Admin = Annotated[Principal, Depends(RoleCheck(ADMINS))]
