"""Who is signed in to the pages."""

from sqlalchemy import Column, LargeBinary, Table, Text

from app.store.tables.core import Timestamp, metadata

# Only a token's digest is stored. A `cookie` token is a session; a `link` token starts sessions.
sign_ins = Table(
    "sign_ins",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("key_id", Text, nullable=False),
    Column("expires_at", Timestamp, nullable=False),
)
