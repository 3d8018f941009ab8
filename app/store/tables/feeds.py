"""What is remembered about feeds, beside their data."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Identity,
    Integer,
    LargeBinary,
    SmallInteger,
    Table,
    Text,
    func,
)

from app.store.tables.core import Timestamp, metadata

# One row for each unmapped code and each cause of refusal. It holds no patient data.
feed_problems = Table(
    "feed_problems",
    metadata,
    Column("key", Text, primary_key=True),
    Column("format", Text, nullable=False),
    Column("sender", Text, nullable=False),
    Column("system", Text),
    Column("code", Text),
    Column("display", Text),
    Column("reason", Text),
    Column("count", BigInteger, nullable=False),
    Column("first_seen", Timestamp, nullable=False),
    Column("last_seen", Timestamp, nullable=False),
)

# The identities that have gone under a name, such as an order number. `name` is a digest.
result_names = Table(
    "result_names",
    metadata,
    Column("name", Text, primary_key=True),
    Column("identity", Text, primary_key=True),
    Column("patient_id", Text, nullable=False, index=True),
    Column("time", Timestamp),
    Column("issued", Timestamp),
    Column("rank", SmallInteger, nullable=False),
)

# Only an upgraded database has a row. Until its site file decides, it takes what it took.
feed_defaults = Table("feed_defaults", metadata, Column("lenient", Boolean, primary_key=True))

# Withdrawals that named no patient, and came before their result.
early_withdrawals = Table(
    "early_withdrawals",
    metadata,
    Column("identity", Text, primary_key=True),
    Column("source", Text, primary_key=True),
    Column("version_number", BigInteger),
    Column("version_issued", Timestamp, nullable=False),
    Column("received_at", Timestamp, nullable=False, server_default=func.now()),
)

# Excerpts of requests that lacked a mapping. Their patients need not be in `patients`.
held_items = Table(
    "held_items",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("patient_id", Text, nullable=False, index=True),
    Column("format", Text, nullable=False),
    Column("sender", Text, nullable=False),
    Column("items", Integer, nullable=False),
    Column("held_at", Timestamp, nullable=False, server_default=func.now()),
    Column("expires_at", Timestamp, nullable=False, index=True),
    Column("content", LargeBinary, nullable=False),
)
