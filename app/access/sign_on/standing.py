"""Keeps asking the issuer whether a signed-in person still stands, and with which roles.

The asking starts when half of the time of trust is over, in the background. So a page in use
never waits for the issuer, and one that has lain idle waits for its answer.
"""

import asyncio
import hmac
from dataclasses import asdict
from datetime import timedelta
from typing import Any

import orjson
import structlog
from joserfc import jwe
from joserfc.jwk import OctKey
from sqlalchemy import Engine, Executable, delete, func, update
from starlette.concurrency import run_in_threadpool

from app.access.principal import READERS
from app.access.sign_on.calls import TIMEOUT_SECONDS, IssuerAway
from app.access.sign_on.client import Client, Tokens
from app.access.sign_on.people import Person
from app.access.sign_on.signatures import BadToken
from app.store.tables.sign_ins import sign_ins

# With no refresh token the issuer cannot be asked, so the person must come back by way of it.
UNCHECKED_SESSION = timedelta(hours=1)
# Longer than all of a check's requests. Should its process die, another then takes over.
LONGEST_CHECK = timedelta(seconds=6 * TIMEOUT_SECONDS)
_RETRY = timedelta(seconds=30)

log = structlog.get_logger()


class Standing:
    def __init__(self, engine: Engine, client: Client) -> None:
        self._engine = engine
        self._client = client
        self._trust = timedelta(seconds=client.issuer.settings.oidc_recheck_seconds)
        self._checks: set[asyncio.Task[None]] = set()

    def first_columns(self, cookie: str, person: Person, tokens: Tokens) -> dict[str, Any]:
        columns = {"person": asdict(person), "sealed": _seal(cookie, tokens)}
        return columns | (self._trusted(self._trust / 2) if tokens.refresh_token else {})

    async def begin_check(self, digest: bytes, cookie: str) -> None:
        """One process alone gets the turn, as a refresh token may be good for one use."""
        turn = (
            update(sign_ins)
            .where(sign_ins.c.digest == digest, sign_ins.c.recheck_at <= func.now())
            .values(recheck_at=func.now() + LONGEST_CHECK)
        )
        if row := await self._run(turn.returning(sign_ins.c.key_id, sign_ins.c.sealed)):
            check = asyncio.create_task(self._check(digest, cookie, row.key_id, row.sealed))
            self._checks.add(check)
            check.add_done_callback(self._checks.discard)

    async def close(self) -> None:
        """A check that was cut short could lose the new refresh token, and so the session."""
        if self._checks:
            await asyncio.wait(self._checks, timeout=TIMEOUT_SECONDS)

    async def _check(self, digest: bytes, cookie: str, person_id: str, sealed: str) -> None:
        this, held = sign_ins.c.digest == digest, unseal(cookie, sealed)
        columns: dict[str, Any] = {}
        try:
            fresh = await self._client.refresh(held.refresh_token or "")
            refresh_token = fresh.refresh_token or held.refresh_token
            kept = Tokens(fresh.id_token or held.id_token, None, refresh_token)
            columns["sealed"] = _seal(cookie, kept)
            if person := await self._client.person_now(fresh):
                if person.id != person_id or READERS.isdisjoint(person.grants):
                    raise BadToken("no_role")
                columns["person"] = asdict(person)
            columns |= self._trusted(self._trust / 2)
        except BadToken as error:
            log.info("session_ended_by_issuer", cause=str(error))
            await self._run(delete(sign_ins).where(this).returning(sign_ins.c.kind))
            return
        except IssuerAway as error:
            # A ward must not lose its board because the issuer is down.
            log.warning("session_not_rechecked", cause=str(error))
            columns |= self._trusted(min(_RETRY, self._trust / 2))
        await self._run(update(sign_ins).where(this).values(columns).returning(sign_ins.c.kind))

    def _trusted(self, next_check: timedelta) -> dict[str, Any]:
        return {"recheck_at": func.now() + next_check, "trusted_until": func.now() + self._trust}

    async def _run(self, statement: Executable) -> Any:
        def run() -> Any:
            with self._engine.connect() as connection:
                return connection.execute(statement).first()

        return await run_in_threadpool(run)


def unseal(cookie: str, sealed: str) -> Tokens:
    return Tokens(**orjson.loads(jwe.decrypt_compact(sealed, _key(cookie)).plaintext or b"{}"))


def _seal(cookie: str, tokens: Tokens) -> str:
    """Under a key that only the browser's cookie gives, so a backup holds no usable token."""
    kept = orjson.dumps({"id_token": tokens.id_token, "refresh_token": tokens.refresh_token})
    return jwe.encrypt_compact({"alg": "dir", "enc": "A256GCM"}, kept, _key(cookie))


def _key(cookie: str) -> OctKey:
    return OctKey.import_key(hmac.digest(cookie.encode(), b"tokens", "sha256"))
