"""Recognises keys, at the cost of about one query a second for each key in use."""

import hashlib
import hmac
import time
from collections.abc import Callable
from typing import NamedTuple

from sqlalchemy import Engine, bindparam, select
from starlette.concurrency import run_in_threadpool

from app.access.keys import digest_of, id_of
from app.access.principal import Principal, Role
from app.store.reach import EVERYWHERE, Reach
from app.store.tables.access import api_keys

# The longest that a revoked key can still be accepted.
TRUST_SECONDS = 1.0

_LOOKUP = select(*api_keys.c["name", "role", "digest", "wards"]).where(
    api_keys.c.id == bindparam("id"), api_keys.c.revoked_at.is_(None)
)


class _Key(NamedTuple):
    id: str
    name: str
    role: Role
    digest: bytes
    reach: Reach = EVERYWHERE

    def holder(self) -> Principal:
        return Principal(self.name, self.role, self.id, reach=self.reach)


class KeyRing:
    def __init__(
        self, engine: Engine, admin_key: str | None, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._engine = engine
        self._clock = clock
        admin_key = (admin_key or "").strip()
        self._admin = _from_environment(admin_key) if admin_key else None
        self._trusted: dict[str, tuple[_Key, float]] = {}

    async def holder_of(self, text: str) -> Principal | None:
        digest = digest_of(text)
        if self._admin and hmac.compare_digest(digest, self._admin.digest):
            return self._admin.holder()
        key_id = id_of(text)
        key = await self._find(key_id) if key_id else None
        return key.holder() if key and hmac.compare_digest(digest, key.digest) else None

    async def holder_by_id(self, key_id: str) -> Principal | None:
        if self._admin and key_id == self._admin.id:
            return self._admin.holder()
        key = await self._find(key_id)
        return key.holder() if key else None

    async def _find(self, key_id: str) -> _Key | None:
        # Trust runs from before the query, so that a slow answer cannot extend it.
        asked_at = self._clock()
        key, until = self._trusted.get(key_id, (None, asked_at))
        if asked_at < until:
            return key
        key = await run_in_threadpool(self._look_up, key_id)
        if key:  # Misses are not kept: a new key works at once, and strangers fill no memory.
            self._trusted[key_id] = (key, asked_at + TRUST_SECONDS)
        return key

    def _look_up(self, key_id: str) -> _Key | None:
        with self._engine.connect() as connection:
            row = connection.execute(_LOOKUP, {"id": key_id}).first()
        return (
            _Key(key_id, row.name, Role(row.role), row.digest, Reach.of(row.wards)) if row else None
        )


def _from_environment(text: str) -> _Key:
    # The id is stored, and must change with the key to end its sessions. A person may have chosen
    # this key, so the id is a slow hash and a short one.
    fingerprint = hashlib.pbkdf2_hmac("sha256", digest_of(text), b"wardwatch admin key", 50_000)
    return _Key(f"env-{fingerprint[:4].hex()}", "admin", Role.ADMIN, digest_of(text))
