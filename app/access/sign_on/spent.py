"""What is good for one use, remembered where every API process sees it and a restart keeps it."""

import hashlib
from datetime import UTC, datetime

import orjson
from sqlalchemy import Engine, delete, func, select
from sqlalchemy.dialects.postgresql import insert

from app.store.tables.sign_ins import spent_tokens
from app.store.times import LATEST

# In case the database's clock runs ahead of an API process's.
_MARGIN_SECONDS = 600
_EXPIRED = select(spent_tokens.c.digest).where(spent_tokens.c.expires_at < func.now())
_FORGET = delete(spent_tokens).where(
    spent_tokens.c.digest.in_(_EXPIRED.with_for_update(skip_locked=True))
)


def spend(engine: Engine, owner: str, name: str, valid_until: float) -> bool:
    """False if it has been used before."""
    digest = hashlib.sha256(orjson.dumps([owner, name])).digest()
    until = datetime.fromtimestamp(min(valid_until + _MARGIN_SECONDS, LATEST.timestamp()), UTC)
    first_use = (
        insert(spent_tokens).values(digest=digest, expires_at=until).on_conflict_do_nothing()
    )
    with engine.connect() as connection:
        connection.execute(_FORGET)
        return connection.scalar(first_use.returning(spent_tokens.c.digest)) is not None
