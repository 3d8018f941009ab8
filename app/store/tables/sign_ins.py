"""Who is signed in to the pages, and which tokens have had their one use."""

from sqlalchemy import JSON, Column, LargeBinary, Table, Text

from app.store.tables.core import Timestamp, metadata

# Only a token's digest is stored. A `cookie` token is a session; a `link` token starts sessions.
sign_ins = Table(
    "sign_ins",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("key_id", Text, nullable=False),
    Column("expires_at", Timestamp, nullable=False),
    # The rest is for a person from the issuer, whose id is then in `key_id`.
    Column("person", JSON),
    Column("sealed", Text),
    Column("recheck_at", Timestamp),
    Column("trusted_until", Timestamp),
)

spent_tokens = Table(
    "spent_tokens",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("expires_at", Timestamp, nullable=False, index=True),
)
