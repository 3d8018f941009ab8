"""The lease on the periodic jobs, and what the rules alone have found while a score is late."""

from alembic import op

revision = "0010"
down_revision = "0009"

SCHEMA = """
CREATE TABLE leases (
    name text PRIMARY KEY,
    holder text NOT NULL,
    rank smallint NOT NULL,
    expires_at timestamptz NOT NULL
);
ALTER TABLE alerts ADD bedside json, ADD bedside_at timestamptz;
"""


def upgrade() -> None:
    op.execute(SCHEMA)
