"""Which process does a duty that needs only one."""

from sqlalchemy import Column, SmallInteger, Table, Text

from app.store.tables.core import Timestamp, metadata

# A process of higher `rank` may take a lease before it expires.
leases = Table(
    "leases",
    metadata,
    Column("name", Text, primary_key=True),
    Column("holder", Text, nullable=False),
    Column("rank", SmallInteger, nullable=False),
    Column("expires_at", Timestamp, nullable=False),
)
