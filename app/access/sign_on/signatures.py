"""Checks a JWT against the keys that its issuer publishes, and follows those as they change."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import orjson
import structlog
from joserfc import jwk, jws, jwt
from joserfc.errors import JoseError

from app.access.sign_on.calls import IssuerAway

LEEWAY_SECONDS = 60
REFRESH_SECONDS = 300
# The least time between fetches that unknown key ids can cause, and between tries in an outage.
RETRY_SECONDS = 10
KEPT_SECONDS = 24 * 3600
# Requests in progress are limited, and a hung issuer must leave room for the feeds'.
_MOST_WAITING = 32
# What joserfc, and the parsers under it, raise for malformed input.
_MALFORMED = (JoseError, ValueError, TypeError, LookupError, AttributeError, RecursionError)

log = structlog.get_logger()


class _Registry(jws.JWSRegistry):
    # Some issuers put a certificate in the header.
    max_header_length = 16_384


_ASYMMETRIC = [family + bits for family in ("RS", "PS", "ES") for bits in ("256", "384", "512")]
_REGISTRY = _Registry(algorithms=[*_ASYMMETRIC, "EdDSA", "Ed25519"], strict_check_header=False)


class BadToken(Exception):
    """The message names the cause in fixed words. It quotes nothing, and may be logged."""


class Unverified(NamedTuple):
    text: str
    header: dict[str, Any]
    issuer: str


def peek(text: object) -> Unverified | None:
    """What a JWT says of its origin, or None for anything else."""
    if isinstance(text, str):
        with suppress(*_MALFORMED):
            parts = jws.extract_compact(text.encode(), registry=_REGISTRY)
            if isinstance(issuer := orjson.loads(parts.payload)["iss"], str):
                return Unverified(text, dict(parts.headers()), issuer)
    return None


def read_keys(document: dict[str, Any]) -> list[jwk.Key]:
    """A key of an unknown kind does not cost the others."""
    keys: list[jwk.Key] = []
    listed = document.get("keys")
    for entry in listed if isinstance(listed, list) else ():
        with suppress(*_MALFORMED):
            if entry["kty"] != "oct" and entry.get("use", "sig") == "sig":
                keys.append(jwk.import_key(entry))
    return keys


class Signer:
    """One issuer's public keys. A token never says where to fetch them."""

    def __init__(
        self,
        fetch: Callable[[], Awaitable[dict[str, Any]]],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._fetch = fetch
        self._clock = clock
        self._keys: list[jwk.Key] = []
        self._fetched_at = self._demanded_at = -math.inf
        self._attempt: asyncio.Task[None] | None = None
        self._waiting = 0
        self._trouble: str | None = None

    async def claims_of(
        self, token: Unverified, audience: str, *required: str, from_issuer: bool = False
    ) -> dict[str, Any]:
        """The caller has chosen this signer by the token's issuer.

        A token that came straight `from_issuer` is no stranger's, so its key is always sought.
        """
        if token.header.get("alg") not in list(_REGISTRY.allowed or ()):
            raise BadToken("unsupported_algorithm")
        keys = await self.keys(token.header.get("kid"), at_once=from_issuer)
        rules: dict[str, Any] = {name: {"essential": True} for name in ("exp", *required)}
        rules["iss"] = {"essential": True, "value": token.issuer}
        rules["aud"] = {"essential": True, "value": audience}
        with _as_bad_token():
            claims = jwt.decode(token.text, jwk.KeySet(keys), registry=_REGISTRY).claims
            jwt.JWTClaimsRegistry(leeway=LEEWAY_SECONDS, **rules).validate(claims)
        return claims

    async def keys(self, key_id: object = None, *, at_once: bool = False) -> list[jwk.Key]:
        if self._are_kept and (key_id is None or any(key.kid == key_id for key in self._keys)):
            return self._keys
        if at_once or self._clock() - self._demanded_at >= RETRY_SECONDS:
            # A fetch that was due anyway does not use up the turn.
            if self._attempt is None or self._attempt.done():
                self._demanded_at = self._clock()
            self._begin()
        if self._attempt and not self._attempt.done():
            if self._waiting >= _MOST_WAITING:
                raise IssuerAway("its keys are being fetched")
            self._waiting += 1
            try:
                await asyncio.shield(self._attempt)
            finally:
                self._waiting -= 1
        if not self._are_kept or (at_once and self._trouble):
            raise IssuerAway(self._trouble or "its keys have not been fetched")
        return self._keys

    async def keep_fresh(self) -> None:
        """Runs for as long as the process, so that a withdrawn key stops being accepted."""
        while True:
            await self._begin()
            await asyncio.sleep(RETRY_SECONDS if self._trouble else REFRESH_SECONDS)

    @property
    def edition(self) -> float | None:
        """Changes with each fetch, so that nothing checked against older keys is relied on."""
        return self._fetched_at if self._are_kept else None

    @property
    def _are_kept(self) -> bool:
        return self._clock() - self._fetched_at < KEPT_SECONDS

    def _begin(self) -> asyncio.Task[None]:
        if self._attempt is None or self._attempt.done():
            self._attempt = asyncio.create_task(self._refresh())
        return self._attempt

    async def _refresh(self) -> None:
        try:
            if not (keys := read_keys(await self._fetch())):
                raise IssuerAway("it publishes no RSA, EC or Ed25519 key")
        except IssuerAway as error:
            if self._trouble != str(error):
                log.warning("issuer_unavailable", cause=str(error))
            self._trouble = str(error)
        else:
            self._keys, self._fetched_at, self._trouble = keys, self._clock(), None


@contextmanager
def _as_bad_token() -> Iterator[None]:
    try:
        yield
    except JoseError as error:
        raise BadToken(f"{error.error} {getattr(error, 'claim', '')}".strip()) from None
    except _MALFORMED:
        raise BadToken("malformed") from None
