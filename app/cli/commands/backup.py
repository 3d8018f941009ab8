"""`wardwatch backup` and `restore`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.commands.serve import DataDir


def register(cli: typer.Typer) -> None:
    cli.command()(backup)
    cli.command()(restore)


def backup(
    out: Annotated[Path, typer.Option(help="The file to write. It is not encrypted.")],
    data_dir: DataDir = None,
) -> None:
    """Write the whole database to one file, whether or not the service is running."""
    from app.cli.admin.backup import back_up
    from app.cli.admin.console import operator, require_database
    from app.runtime.embedded import database_for

    require_database(data_dir)
    # A backup taken before an upgrade must not itself upgrade anything.
    with database_for(data_dir, migrate=False) as settings:
        back_up(settings.required("database_url"), operator("backup"), out)
    print(f"Wrote {out} ({out.stat().st_size:,} bytes).")


def restore(
    archive: Annotated[Path, typer.Argument(help="A file from `wardwatch backup`.")],
    data_dir: DataDir = None,
) -> None:
    """Load a backup into a new --data-dir, or the empty database at WARDWATCH_DATABASE_URL."""
    from app.cli.admin import backup
    from app.cli.admin.console import operator
    from app.runtime.embedded import database_for

    backup.check_archive(archive)
    with database_for(data_dir, migrate=False) as settings:
        backup.restore(settings.required("database_url"), operator("restore"), archive)
    print(f"Restored {archive}. Repeat any erasure or key revocation made since it was written.")
