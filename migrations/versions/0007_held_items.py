"""Items that lack a mapping, withdrawals that overtook their result, and the feeds' defaults."""

import sqlalchemy as sa
from alembic import context, op

revision = "0007"
down_revision = "0006"

Timestamp = sa.DateTime(timezone=True)


def upgrade() -> None:
    defaults = op.create_table("feed_defaults", sa.Column("lenient", sa.Boolean, primary_key=True))
    if not context.config.attributes["is_new"]:
        op.bulk_insert(defaults, [{"lenient": True}])
    op.create_table(
        "early_withdrawals",
        sa.Column("identity", sa.Text, primary_key=True),
        sa.Column("source", sa.Text, primary_key=True),
        sa.Column("version_number", sa.BigInteger),
        sa.Column("version_issued", Timestamp, nullable=False),
        sa.Column("received_at", Timestamp, nullable=False, server_default=sa.func.now()),
    )
    op.create_table(
        "held_items",
        sa.Column("id", sa.BigInteger, sa.Identity(), primary_key=True),
        sa.Column("digest", sa.Text, nullable=False, unique=True),
        sa.Column("patient_id", sa.Text, nullable=False),
        sa.Column("format", sa.Text, nullable=False),
        sa.Column("sender", sa.Text, nullable=False),
        sa.Column("items", sa.Integer, nullable=False),
        sa.Column("held_at", Timestamp, nullable=False, server_default=sa.func.now()),
        sa.Column("expires_at", Timestamp, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    for column in ("patient_id", "expires_at"):
        op.create_index(f"held_items_{column}_idx", "held_items", [column])
