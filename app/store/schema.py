"""Brings the database to this release's schema, and checks that it is there."""

from functools import cache
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine, func, select, text

from model.errors import InputError

_MIGRATION_LOCK = 0x7761726477617463  # "wardwatc"


def upgrade(engine: Engine, revision: str = "head") -> None:
    """Migrate in one transaction. Several processes may call this at once."""
    with engine.begin() as connection:
        connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        current = current_revision(connection)
        if current is not None and current not in _revisions():
            raise InputError(f"The database has schema {current}, from a newer Wardwatch.")
        config = _config()
        config.attributes["connection"] = connection
        command.upgrade(config, revision)


def current_revision(connection: Connection) -> str | None:
    if connection.scalar(text("SELECT to_regclass('alembic_version')")) is None:
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))


def head_revision() -> str:
    return _revisions()[0]


@cache
def _revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config
