"""Keys that are limited to some wards."""

from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.execute("ALTER TABLE api_keys ADD wards text[]")
