"""What runs every second reads only the stays in use, and vacuuming ignores the history's size."""

from alembic import op

revision = "0011"
down_revision = "0010"

SCHEMA = """
ALTER TABLE stays ADD in_use boolean NOT NULL
    GENERATED ALWAYS AS (status = 'open' OR owed_since IS NOT NULL) STORED;
CREATE INDEX ON stays (id) WHERE in_use;
CREATE INDEX ON stays (ward) WHERE status = 'open';
ANALYZE stays;
"""
# By default, vacuum waits until a fifth of a table is dead. These keep a row for every past stay,
# and only the open stays' rows die.
VACUUM = """
ALTER TABLE {} SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000)
"""


def upgrade() -> None:
    op.execute(SCHEMA)
    for table in ("stays", "risks"):
        op.execute(VACUUM.format(table))
