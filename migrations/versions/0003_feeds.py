"""Counts of feed problems, and the names that link versions of a result."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

Timestamp = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "feed_problems",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("format", sa.Text, nullable=False),
        sa.Column("sender", sa.Text, nullable=False),
        *(sa.Column(name, sa.Text) for name in ("system", "code", "display", "reason")),
        sa.Column("count", sa.BigInteger, nullable=False),
        sa.Column("first_seen", Timestamp, nullable=False),
        sa.Column("last_seen", Timestamp, nullable=False),
    )
    op.create_table(
        "result_names",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("identity", sa.Text, primary_key=True),
        sa.Column("patient_id", sa.Text, nullable=False),
        sa.Column("time", Timestamp),
        sa.Column("issued", Timestamp),
        sa.Column("rank", sa.SmallInteger, nullable=False),
    )
    op.create_index("result_names_patient_id_idx", "result_names", ["patient_id"])


def downgrade() -> None:
    op.drop_table("result_names")
    op.drop_table("feed_problems")
