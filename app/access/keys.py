"""Making, listing and revoking API keys.

A key reads `wwk_<id>_<secret>`. The secret is 256 random bits, so a plain SHA-256 of it cannot be
searched, and a slow password hash would only slow every request.
"""

import hashlib
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlalchemy import Connection, Row, func, insert, select, update

from app.access.principal import LIMITABLE, Role
from app.store.patients import text_problem
from app.store.reach import Reach
from app.store.tables.access import api_keys
from model.errors import InputError

MAX_NAME_LENGTH = 100

_KEY = re.compile(r"wwk_([0-9a-f]{12})_[0-9a-f]{64}")
_PUBLIC = (
    api_keys.c.id,
    api_keys.c.name,
    api_keys.c.role,
    api_keys.c.wards,
    api_keys.c.created_at,
    api_keys.c.revoked_at,
)


@dataclass(frozen=True)
class NewKey:
    key_id: str
    name: str
    text: str = field(repr=False)


def digest_of(key: str) -> bytes:
    return hashlib.sha256(key.encode(errors="replace")).digest()


def id_of(key: str) -> str | None:
    """The id inside a key, or None for text that is not shaped like one."""
    match = _KEY.fullmatch(key)
    return match[1] if match else None


def create_key(
    connection: Connection, name: str | None, role: Role, wards: Sequence[str] | None = None
) -> NewKey:
    """Names may repeat, so that a key's successor can be in place before it is revoked."""
    key_id = secrets.token_hex(6)
    name = f"{role}-{key_id}" if name is None else name.strip()
    if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
        raise InputError(f"A key's name must be 1 to {MAX_NAME_LENGTH} printable characters.")
    reach = Reach.of(ward.strip() for ward in wards) if wards else Reach.of(None)
    for ward in wards or ():
        if problem := text_problem("--ward", ward):
            raise InputError(f"{problem}.")
    if reach.is_limited and role not in LIMITABLE:
        raise InputError(
            f"An {role} key acts on every ward, so only read and clinician keys take --ward."
        )
    limit = reach.names if reach.is_limited else None
    text = f"wwk_{key_id}_{secrets.token_hex(32)}"
    connection.execute(
        insert(api_keys).values(
            id=key_id, name=name, role=role.value, digest=digest_of(text), wards=limit
        )
    )
    return NewKey(key_id, name, text)


def list_keys(connection: Connection) -> Sequence[Row]:
    return connection.execute(select(*_PUBLIC).order_by(api_keys.c.created_at)).all()


def revoke_key(connection: Connection, which: str) -> Row:
    """Revoke a key given its id, its name or its text. Revoking twice changes nothing."""
    keys = list_keys(connection)
    named = [key for key in keys if key.name == which]
    in_use = [key for key in named if key.revoked_at is None]
    found = [key for key in keys if key.id == (id_of(which) or which)] or in_use or named[-1:]
    if not found:
        # Not quoted back: it may be a mistyped key.
        raise InputError("No key has that id or name. `wardwatch keys list` shows them.")
    if len(found) > 1:
        ids = ", ".join(key.id for key in found)
        raise InputError(f"Several keys have that name. Give one of their ids: {ids}.")
    return connection.execute(
        update(api_keys)
        .where(api_keys.c.id == found[0].id)
        .values(revoked_at=func.coalesce(api_keys.c.revoked_at, func.now()))
        .returning(*_PUBLIC)
    ).one()
