"""Readings taken together share one entry in their index."""

from alembic import op

revision = "0012"
down_revision = "0011"

# With no primary key, a site that publishes the table could not update or delete its rows.
SCHEMA = """
CREATE INDEX ON observations (patient_key, time);
ALTER TABLE observations DROP CONSTRAINT observations_pkey, REPLICA IDENTITY FULL;
"""


def upgrade() -> None:
    op.execute(SCHEMA)
