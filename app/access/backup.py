"""Backup and restore, by Postgres's own tools. Postgres holds all of the service's state."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy import Engine, inspect, text

from app.access import audit
from app.access.principal import Principal
from app.access.tables import audit_trail
from app.runtime import postgres
from app.store.database import connect, libpq_url
from app.store.schema import upgrade
from model.errors import InputError
from model.files import staged_file

_ARCHIVE_MAGIC = b"PGDMP"


def back_up(database_url: str, caller: Principal, out: Path) -> None:
    """Write one consistent snapshot, readable by this user alone. The service may be running."""
    with _engine(database_url) as engine, staged_file(out) as staging:
        if not inspect(engine).has_table(audit_trail.name):
            raise InputError("The database holds no Wardwatch data to back up.")
        staging.touch(mode=0o600)
        with engine.begin() as connection:
            audit.record(connection, caller)
        _run(_tool("pg_dump", engine), database_url, "--format=custom", f"--file={staging}")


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
    with _engine(database_url) as engine:
        if inspect(engine).get_table_names():
            raise InputError(
                "The database is not empty. Restore into a new --data-dir or a new database."
            )
        pg_restore = _tool("pg_restore", engine)
        if f" {audit_trail.name} " not in _run(pg_restore, database_url, "--list", source):
            raise InputError(f"{archive} is a backup of something other than Wardwatch.")
        whole = ("--single-transaction", "--no-owner", "--no-privileges")
        _run(pg_restore, database_url, *whole, source)
        upgrade(engine)
        with engine.begin() as connection:
            audit.record(connection, caller)
            connection.execute(text("ANALYZE"))  # An archive carries no planner statistics.


@contextmanager
def _engine(database_url: str) -> Iterator[Engine]:
    engine = connect(database_url)
    try:
        yield engine
    finally:
        engine.dispose()


def _tool(name: str, engine: Engine) -> Path:
    """The oldest copy that is as new as the server; the system's, where versions are equal.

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
    return min(fitting, key=lambda copy: fitting[copy])


def _major_version(tool: Path) -> int:
    answer = subprocess.run([tool, "--version"], capture_output=True, text=True, check=False)
    number = re.search(r"\d+", answer.stdout)
    return int(number[0]) if number else 0


def _run(tool: Path, database_url: str, *arguments: str) -> str:
    parameters = {k: str(v) for k, v in conninfo_to_dict(libpq_url(database_url)).items()}
    # Other users can read a command line, but not an environment.
    secret = {"PGPASSWORD": parameters.pop("password")} if "password" in parameters else {}
    done = subprocess.run(
        [tool, "--no-password", f"--dbname={make_conninfo('', **parameters)}", *arguments],
        env=os.environ | secret,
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
