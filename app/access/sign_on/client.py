"""The pages as the issuer's client: authorization code with PKCE, refresh and sign-out."""

import base64
import hashlib
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import quote

import httpx

from app.access.sign_on.calls import IssuerAway
from app.access.sign_on.issuer import Issuer
from app.access.sign_on.people import Person
from app.access.sign_on.signatures import BadToken, peek

# These blame Wardwatch's registration or the issuer, and say nothing of the person.
_NOT_THE_PERSONS_FAULT = (
    "invalid_client",
    "unauthorized_client",
    "server_error",
    "temporarily_unavailable",
)


@dataclass(frozen=True, repr=False)
class Attempt:
    state: str
    nonce: str
    verifier: str

    @classmethod
    def new(cls) -> Self:
        return cls(*(secrets.token_urlsafe(32) for _ in range(3)))


@dataclass(frozen=True, repr=False)
class Tokens:
    id_token: str | None = None
    access_token: str | None = None
    refresh_token: str | None = None


class Client:
    def __init__(self, issuer: Issuer) -> None:
        self.issuer = issuer
        self._settings = settings = issuer.settings
        assert settings.oidc_client_secret
        self._id = settings.required("oidc_client_id")
        self._secret = settings.oidc_client_secret.get_secret_value()

    async def sign_in_url(self, attempt: Attempt, callback: str, *, afresh: bool) -> str:
        challenge = base64.urlsafe_b64encode(hashlib.sha256(attempt.verifier.encode()).digest())
        query = {
            "response_type": "code",
            "client_id": self._id,
            "redirect_uri": callback,
            "scope": self._settings.oidc_scopes,
            "state": attempt.state,
            "nonce": attempt.nonce,
            "code_challenge": challenge.decode().rstrip("="),
            "code_challenge_method": "S256",
            **({"prompt": "login"} if afresh else {}),
        }
        return str(httpx.URL(await self._required("authorization")).copy_merge_params(query))

    async def sign_out_url(self, id_token: str | None, back_to: str) -> str | None:
        if not (endpoint := await self.issuer.endpoint("end_session")):
            return None
        query = {"client_id": self._id, "post_logout_redirect_uri": back_to}
        hint = {"id_token_hint": id_token} if id_token else {}
        return str(httpx.URL(endpoint).copy_merge_params(query | hint))

    async def redeem(self, code: str, attempt: Attempt, callback: str) -> tuple[Person, Tokens]:
        tokens = await self._grant(
            "authorization_code", code=code, code_verifier=attempt.verifier, redirect_uri=callback
        )
        claims = await self._id_claims(tokens.id_token)
        if claims.get("nonce") != attempt.nonce:
            raise BadToken("invalid_claim nonce")
        return self.issuer.reader.person(await self._completed(claims, tokens)), tokens

    async def refresh(self, refresh_token: str) -> Tokens:
        """Raises BadToken once the issuer no longer vouches for the person."""
        return await self._grant("refresh_token", refresh_token=refresh_token)

    async def person_now(self, tokens: Tokens) -> Person | None:
        """After a refresh. None if the issuer has said nothing of the person."""
        claims = await self._id_claims(tokens.id_token) if tokens.id_token else {}
        claims = await self._completed(claims, tokens)
        return self.issuer.reader.person(claims) if claims else None

    async def _id_claims(self, id_token: str | None) -> dict[str, Any]:
        token = peek(id_token)
        if token is None or token.issuer != self.issuer.name:
            raise BadToken("invalid_claim iss")
        claims = await self.issuer.signer.claims_of(token, self._id, "sub", from_issuer=True)
        if claims.get("azp", self._id) != self._id:
            raise BadToken("invalid_claim azp")
        return claims

    async def _completed(self, claims: dict[str, Any], tokens: Tokens) -> dict[str, Any]:
        """Some issuers keep roles and groups for the access token, or for UserInfo."""
        if access := peek(tokens.access_token):
            with suppress(BadToken):
                claims = await self.issuer.access_claims(access) | claims
        if self._is_complete(claims) or not tokens.access_token:
            return claims
        if not (endpoint := await self.issuer.endpoint("userinfo")):
            return claims
        headers = {"Authorization": f"Bearer {tokens.access_token}"}
        status, more = await self.issuer.calls.ask("GET", endpoint, headers=headers)
        same_person = status == 200 and "sub" in more and claims.get("sub") in (None, more["sub"])
        return more | claims if same_person else claims

    def _is_complete(self, claims: dict[str, Any]) -> bool:
        with suppress(BadToken):
            return "name" in claims and any(self.issuer.reader.person(claims).grants.values())
        return False

    async def _grant(self, kind: str, **form: str) -> Tokens:
        methods = (await self.issuer.metadata()).get("token_endpoint_auth_methods_supported")
        form, basic = {"grant_type": kind, **form}, None
        if not methods or "client_secret_basic" in methods:
            basic = (quote(self._id, safe=""), quote(self._secret, safe=""))
        else:
            form |= {"client_id": self._id, "client_secret": self._secret}
        url = await self._required("token")
        status, answer = await self.issuer.calls.ask("POST", url, data=form, auth=basic)
        if status == 200 and "access_token" in answer:
            given = {name: answer.get(name) for name in Tokens.__annotations__}
            return Tokens(**{name: text for name, text in given.items() if isinstance(text, str)})
        error = error_code(answer.get("error"))
        if "error" not in answer or error in _NOT_THE_PERSONS_FAULT:
            raise IssuerAway(f"{url} answers {status} ({error})")
        raise BadToken(error)

    async def _required(self, name: str) -> str:
        if endpoint := await self.issuer.endpoint(name):
            return endpoint
        raise IssuerAway(f"it names no {name}_endpoint")


def error_code(given: object) -> str:
    """An OAuth error code, which unlike its description is safe to show and to log."""
    return given if isinstance(given, str) and re.fullmatch(r"[a-z_]{1,40}", given) else "error"
