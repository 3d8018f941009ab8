"""What is remembered about feeds, beside their data."""

from sqlalchemy import BigInteger, Column, SmallInteger, Table, Text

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
