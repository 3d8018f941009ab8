"""Backup and restore, by Postgres's own tools. Postgres holds all of the service's state."""

import os
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy import Engine, func, inspect, select, text
from sqlalchemy.schema import CreateSchema

from app.access import audit
from app.access.principal import Principal
from app.cli.admin.console import connected
from app.runtime import postgres
from app.store.database import libpq_url
from app.store.schema import require_known, upgrade
from app.store.tables.access import audit_trail
from model.errors import InputError
from model.files import staged_file

_ARCHIVE_MAGIC = b"PGDMP"
# A managed server keeps schemas of its own in each database, which its tenant may not read.
_OTHER_SCHEMAS = text("""
    SELECT quote_ident(nspname) FROM pg_namespace
    WHERE oid <> (SELECT relnamespace FROM pg_class WHERE oid = to_regclass('audit_trail'))
""")


def back_up(database_url: str, caller: Principal, out: Path) -> None:
    """Write one consistent snapshot, readable by this user alone. The service may be running."""
    with connected(database_url) as engine, staged_file(out) as staging:
        if not inspect(engine).has_table(audit_trail.name):
            raise InputError("The database holds no Wardwatch data to back up.")
        staging.touch(mode=0o600)
        # With --schema instead, the archive would try to create `public`, which exists.
        with engine.connect() as connection:
            others = [f"--exclude-schema={name}" for name in connection.scalars(_OTHER_SCHEMAS)]
        pg_dump = _tools("pg_dump", engine)[0]
        _run(pg_dump, "--format=custom", f"--file={staging}", *others, on=database_url)
        with engine.begin() as connection:
            audit.record(connection, caller)


def check_archive(archive: Path) -> None:
    try:
        with archive.open("rb") as file:
            magic = file.read(len(_ARCHIVE_MAGIC))
    except OSError as error:
        raise InputError(f"{archive} cannot be read: {error.strerror}.") from None
    if magic != _ARCHIVE_MAGIC:
        raise InputError(f"{archive} is not a file from `wardwatch backup`.")


def restore(database_url: str, caller: Principal, archive: Path) -> None:
    """Load a backup into an empty database, whole or not at all, and then migrate it."""
    source = str(archive.resolve())
    with connected(database_url) as engine:
        if inspect(engine).get_table_names():
            raise InputError(
                "The database is not empty. Restore into a new --data-dir or a new database."
            )
        pg_restore, listing = _open(source, _tools("pg_restore", engine))
        if not (found := re.search(rf" TABLE DATA (.+?) {audit_trail.name} ", listing)):
            raise InputError(f"{archive} is a backup of something other than Wardwatch.")
        schema = found[1]
        ours = (f"--schema={schema}", source)
        version = _run(pg_restore, "--data-only", "--table=alembic_version", "--file=-", *ours)
        require_known(version.partition("FROM stdin;\n")[2].partition("\n")[0], str(archive))
        _prepare_schema(engine, schema)
        whole = ("--single-transaction", "--no-owner", "--no-privileges")
        _run(pg_restore, *whole, *ours, on=database_url)
        upgrade(engine)
        with engine.begin() as connection:
            audit.record(connection, caller)
            connection.execute(text("ANALYZE"))  # An archive carries no planner statistics.


def _open(source: str, copies: list[Path]) -> tuple[Path, str]:
    """The first pg_restore that reads the archive, which a newer pg_dump may have written."""
    for copy in copies[:-1]:
        with suppress(InputError):
            return copy, _run(copy, "--list", source)
    return copies[-1], _run(copies[-1], "--list", source)


def _prepare_schema(engine: Engine, schema: str) -> None:
    """Tables return to the schema that they came from. The service must look for them there."""
    with engine.begin() as connection:
        if not inspect(connection).has_schema(schema):
            connection.execute(CreateSchema(schema))
        if connection.scalar(select(func.current_schema())) != schema:
            raise InputError(
                f"The backup's tables are in the Postgres schema {schema}. "
                "Restore into a database whose search_path starts with it."
            )


def _tools(name: str, engine: Engine) -> list[Path]:
    """The copies that are as new as the server, oldest first; of equals, the system's first.

    An older pg_dump refuses the server, and a much newer pg_restore sends settings that it lacks.
    """
    with engine.connect() as connection:
        server = int(connection.execute(text("SHOW server_version_num")).scalar_one()) // 10_000
    copies = [Path(found)] if (found := shutil.which(name)) else []
    with suppress(InputError):
        copies += postgres.binaries().parents[1].glob(f"pginstall*/bin/{name}")
    fitting = {copy: major for copy in copies if (major := _major_version(copy)) >= server}
    if not fitting:
        raise InputError(f"The server is Postgres {server}: put its {name} on the PATH.")
    return sorted(fitting, key=lambda copy: fitting[copy])


def _major_version(tool: Path) -> int:
    answer = subprocess.run([tool, "--version"], capture_output=True, text=True, check=False)
    number = re.search(r"\d+", answer.stdout)
    return int(number[0]) if number else 0


def _run(tool: Path, *arguments: str, on: str | None = None) -> str:
    """`on` is the URL of the database to connect to, if any."""
    environment = dict(os.environ)
    if on:
        parameters = {k: str(v) for k, v in conninfo_to_dict(libpq_url(on)).items()}
        if "password" in parameters:  # Other users can read a command line, but not an environment.
            environment["PGPASSWORD"] = parameters.pop("password")
        arguments = ("--no-password", f"--dbname={make_conninfo('', **parameters)}", *arguments)
    done = subprocess.run(
        [tool, *arguments],
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        # Only the first line, since later ones quote rows.
        cause = done.stderr.strip().partition("\n")[0].removeprefix(f"{tool.name}: error: ")
        raise InputError(f"{tool.name} failed: {cause}")
    return done.stdout
