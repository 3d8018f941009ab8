"""API keys, emergency access and the audit trail."""

from sqlalchemy import BigInteger, Boolean, Column, Identity, Index, LargeBinary, Table, Text, func
from sqlalchemy.dialects.postgresql import ARRAY

from app.store.tables.core import Timestamp, metadata, owned_by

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

# A reason may tell of the patient, so it goes with them. The audit trail keeps its mark.
emergency_accesses = Table(
    "emergency_accesses",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    owned_by("patient_key", "patients.key", index=True),
    Column("ward", Text),
    Column("actor", Text, nullable=False),
    Column("key_id", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("opened_at", Timestamp, nullable=False, server_default=func.now()),
    Column("expires_at", Timestamp, nullable=False),
    Index(None, "key_id", "expires_at"),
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
    Column("emergency", Boolean, nullable=False, server_default="false"),
    Index(None, "time", postgresql_using="brin"),
    # Whichever insert fills the pending list pays for merging it. A short one keeps that brief.
    Index(
        None, "patient_ids", postgresql_using="gin", postgresql_with={"gin_pending_list_limit": 64}
    ),
)
