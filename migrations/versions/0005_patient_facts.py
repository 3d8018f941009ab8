"""A patient's name, and the scale on which NEWS2 scores their oxygen saturation."""

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.execute("ALTER TABLE stays ADD COLUMN name text, ADD COLUMN spo2_scale smallint")
