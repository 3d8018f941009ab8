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
    principal.action = route_name(request.scope)
    principal.address = request.client.host if request.client else None
    request.scope[PRINCIPAL_IN_SCOPE] = principal
    for parameters in (request.path_params, request.query_params):
        if patient_id := parameters.get("patient_id"):
            principal.touched([patient_id])
    if principal.role not in allowed or (allowed == ADMINS and request.method != "GET"):
        principal.touched([])
    if principal.role not in allowed:
        needed = " or ".join(role for role in Role if role in allowed)
        raise HTTPException(403, f"This key has the role {principal.role}; this needs {needed}.")
    return principal


async def confine(request: Request, principal: Principal, patient_id: str | None = None) -> None:
    """Answer 404 if the patient, or the path's patient or alert, is beyond the caller's reach."""
    if not principal.reach.is_limited:
        return
    gate: Gate = request.app.state.gate
    if (patient_id := request.path_params.get("patient_id", patient_id)) is not None:
        await gate.require_patient(principal.reach, patient_id)
    if (alert_id := request.path_params.get("alert_id")) is not None:
        await gate.require_alert(principal.reach, alert_id)


class RoleCheck(SecurityBase):
    """A dependency that is also the route's security scheme in the OpenAPI document."""

    def __init__(self, allowed: frozenset[Role]) -> None:
        self.allowed = allowed
        self.scheme_name = "ApiKey"
        self.model = BearerScheme(description="A key from `wardwatch keys create`.")

    async def __call__(self, request: Request) -> Principal:
        principal = await _identify(request)
        if principal is None:
            raise HTTPException(
                401,
                "Send a valid key in the header 'Authorization: Bearer KEY'.",
                headers={"WWW-Authenticate": "Bearer"},
            )
        admit(request, principal, self.allowed)
        await confine(request, principal)
        return principal


async def _identify(request: Request) -> Principal | None:
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    return await authenticate(request, key.strip()) if scheme.lower() == "bearer" else None


Ingester = Annotated[Principal, Depends(RoleCheck(INGESTERS))]
Reader = Annotated[Principal, Depends(RoleCheck(READERS))]
Clinician = Annotated[Principal, Depends(RoleCheck(CLINICIANS))]
Admin = Annotated[Principal, Depends(RoleCheck(ADMINS))]
