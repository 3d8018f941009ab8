"""API keys and the audit trail."""

from sqlalchemy import BigInteger, Column, Identity, Index, LargeBinary, Table, Text, func
from sqlalchemy.dialects.postgresql import ARRAY

from app.store.tables.core import Timestamp, metadata

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("digest", LargeBinary, nullable=False),
    Column("created_at", Timestamp, nullable=False, server_default=func.now()),
    Column("revoked_at", Timestamp),
    # Null for every ward.
    Column("wards", ARRAY(Text)),
)

# One row a request, however many patients it names. It refers to no other table, so that it
# outlives what it tells of. Triggers refuse every update, and deletion within a year.
audit_trail = Table(
    "audit_trail",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("time", Timestamp, nullable=False, server_default=func.now()),
    Column("actor", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("key_id", Text, nullable=False),
    Column("address", Text),
    Column("action", Text, nullable=False),
    Column("outcome", Text, nullable=False),
    Column("patient_ids", ARRAY(Text), nullable=False),
    Index(None, "time", postgresql_using="brin"),
    # Whichever insert fills the pending list pays for merging it. A short one keeps that brief.
    Index(
        None, "patient_ids", postgresql_using="gin", postgresql_with={"gin_pending_list_limit": 64}
    ),
)
