"""The site's OpenID Connect issuer: where its endpoints are, and its access tokens."""

import time
from typing import Any, NamedTuple

from app.access.keys import digest_of
from app.access.sign_on.calls import Calls, IssuerAway
from app.access.sign_on.options import is_safe_address
from app.access.sign_on.people import ClaimReader, Person
from app.access.sign_on.signatures import BadToken, Signer, Unverified
from app.settings import PREFIX, Settings

_MOST_REMEMBERED = 10_000


class _Checked(NamedTuple):
    person: Person
    expires_at: float
    edition: float | None


class Issuer:
    def __init__(self, settings: Settings, calls: Calls) -> None:
        self.settings = settings
        self.name = settings.required("oidc_issuer")
        self.calls = calls
        self.signer = Signer(self._fetch_keys)
        self.reader = ClaimReader(settings)
        self._metadata: dict[str, Any] = {}
        self._checked: dict[bytes, _Checked] = {}

    async def metadata(self) -> dict[str, Any]:
        if not self._metadata:
            await self.signer.keys()
        return self._metadata

    async def endpoint(self, name: str) -> str | None:
        return _address(await self.metadata(), f"{name}_endpoint")

    def recall(self, text: str) -> Person | None:
        """A token is sent many times, and need not be parsed and checked for each."""
        known = self._checked.get(digest_of(text))
        if known and known.edition == self.signer.edition and time.time() < known.expires_at:
            return known.person
        return None

    async def bearer_of(self, token: Unverified) -> Person:
        claims = await self.access_claims(token)
        person = self.reader.person(claims)
        if len(self._checked) >= _MOST_REMEMBERED:
            self._checked.clear()
        self._checked[digest_of(token.text)] = _Checked(person, claims["exp"], self.signer.edition)
        return person

    async def access_claims(self, token: Unverified) -> dict[str, Any]:
        audience = self.settings.oidc_audience
        if token.issuer != self.name or not audience:
            raise BadToken("invalid_claim iss")
        kind = str(token.header.get("typ", "jwt")).lower().removeprefix("application/")
        if kind not in ("jwt", "at+jwt"):
            raise BadToken("not_an_access_token")
        claims = await self.signer.claims_of(token, audience)
        if kind == "jwt" and self._is_for_a_client(claims):
            raise BadToken("not_an_access_token")
        return claims

    def _is_for_a_client(self, claims: dict[str, Any]) -> bool:
        """An ID token or a logout token can list the API among its audiences too."""
        if "typ" in claims:  # Keycloak says which it is, and its access tokens may hold a nonce.
            return str(claims["typ"]).lower() != "bearer"
        audiences = claims["aud"] if isinstance(claims["aud"], list) else []
        marked = claims.keys() & {"nonce", "at_hash", "c_hash", "events"}
        return bool(marked) or self.settings.oidc_client_id in audiences

    async def _fetch_keys(self) -> dict[str, Any]:
        url = f"{self.name.rstrip('/')}/.well-known/openid-configuration"
        metadata = await self.calls.document(url)
        if metadata.get("issuer") != self.name:
            stated = str(metadata.get("issuer"))[:200]
            raise IssuerAway(f"it calls itself {stated!r}, which {PREFIX}OIDC_ISSUER must equal")
        if not (keys_url := _address(metadata, "jwks_uri")):
            raise IssuerAway("it names no jwks_uri")
        self._metadata = metadata
        return await self.calls.document(keys_url)


def _address(metadata: dict[str, Any], name: str) -> str | None:
    url = metadata.get(name)
    if url is not None and not is_safe_address(url):
        raise IssuerAway(f"its {name} is not an https:// address")
    return url
