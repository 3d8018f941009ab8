"""A checkpoint also keeps the readings that follow its cut."""

from alembic import op

revision = "0009"
down_revision = "0008"

# No worker can read the checkpoints of an earlier layout. Packed numbers hardly compress.
SCHEMA = """
TRUNCATE checkpoints;
ALTER TABLE checkpoints ADD recent bytea, ADD recent_until timestamptz;
ALTER TABLE checkpoints ALTER recent SET STORAGE EXTERNAL;
"""


def upgrade() -> None:
    op.execute(SCHEMA)
