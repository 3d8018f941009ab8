"""Brings the database to this release's schema, and checks that it is there."""

from functools import cache
from importlib.resources import files

from sqlalchemy import Connection, Engine, func, select, text
from sqlalchemy.exc import ProgrammingError

from model.errors import InputError

_MIGRATION_LOCK = 0x7761726477617463  # "wardwatc"


def upgrade(engine: Engine, revision: str = "head") -> None:
    """Migrate in one transaction. Several processes may call this at once."""
    # Only here, as it would add 10 MB to every process that checks the schema.
    from alembic import command
    from alembic.config import Config

    with engine.begin() as connection:
        connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config = Config()
        config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
        config.attributes["connection"] = connection
        try:
            if (current := current_revision(connection)) is None:
                _require_unicode(connection)
            else:
                require_known(current, "The database")
            # A new database may start with settings that an upgrade must leave to the admin.
            config.attributes["is_new"] = current is None
            command.upgrade(config, revision)
        except ProgrammingError as error:  # Such as a missing right, or another's table in the way.
            cause = str(error.orig).partition("\n")[0]
            raise InputError(f"The migration failed, and changed nothing: {cause}.") from None


def require_known(revision: str, holder: str) -> None:
    if revision not in _revisions():
        raise InputError(
            f"{holder} has schema {revision}, from a newer Wardwatch or another application."
        )


def _require_unicode(connection: Connection) -> None:
    encoding = connection.scalar(text("SHOW server_encoding"))
    if encoding not in ("UTF8", "SQL_ASCII"):  # The latter stores whatever bytes it is sent.
        raise InputError(
            f"The database's encoding is {encoding}, which cannot hold every name. "
            "Create it with ENCODING 'UTF8'."
        )


def current_revision(connection: Connection) -> str | None:
    if connection.scalar(text("SELECT to_regclass('alembic_version')")) is None:
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))


def head_revision() -> str:
    return _revisions()[0]


@cache
def _revisions() -> list[str]:
    """Newest first. Each file's name begins with its revision."""
    names = (script.name for script in (files("migrations") / "versions").iterdir())
    return sorted((name[:4] for name in names if name[:4].isdecimal()), reverse=True)
