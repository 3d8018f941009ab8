"""`wardwatch keys`."""

import sys
import time
from datetime import datetime
from typing import Annotated

import typer

from app.access.principal import Role
from app.cli.commands.serve import DataDir


def register(cli: typer.Typer) -> None:
    keys = typer.Typer(
        help="API keys, in the database at WARDWATCH_DATABASE_URL or else in --data-dir.",
        no_args_is_help=True,
    )
    keys.command()(create)
    keys.command("list")(list_)
    keys.command()(revoke)
    cli.add_typer(keys, name="keys")


def create(
    role: Annotated[Role, typer.Option(case_sensitive=False)],
    name: Annotated[
        str | None, typer.Option(help="Who holds it, as alerts and the audit trail will say.")
    ] = None,
    ward: Annotated[
        list[str] | None,
        typer.Option(
            help="A ward whose patients it reaches, spelt as the feeds do. Repeat it for several.",
            show_default="every ward",
        ),
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Make a key and print it. Only its hash is stored, so it cannot be shown again."""
    from app.access import audit
    from app.access.keys import create_key
    from app.cli.admin.console import open_database, operator
    from app.store.reach import EVERYWHERE, Reach
    from app.ward.board import ward_names

    with open_database(data_dir, create=True) as engine, engine.begin() as connection:
        key = create_key(connection, name, role, ward)
        audit.record(connection, operator(f"keys create {key.key_id}"))
        occupied = ward_names(connection, EVERYWHERE) if ward else []
    for empty in sorted((Reach.of(map(str.strip, ward or ())).wards or set()) - set(occupied)):
        print(f"No patient is on {empty!r} now. Names must match exactly.", file=sys.stderr)
    print(f"Made {role} key {key.key_id} for {key.name}. It is shown only now.", file=sys.stderr)
    print(key.text)


def list_(data_dir: DataDir = None) -> None:
    """Show each key's id, role, dates, name and wards."""
    from app.access.keys import list_keys
    from app.cli.admin.console import open_database

    with open_database(data_dir) as engine, engine.connect() as connection:
        keys = list_keys(connection)
    line = "{:<14}{:<11}{:<22}{:<22}{}".format
    print(line("ID", "ROLE", "CREATED", "REVOKED", "NAME"))
    for key in keys:
        holder = f"{key.name} (only {', '.join(key.wards)})" if key.wards else key.name
        print(line(key.id, key.role, _when(key.created_at), _when(key.revoked_at), holder))


def revoke(
    key: Annotated[str, typer.Argument(help="Its id, its name, or the key itself.")],
    data_dir: DataDir = None,
) -> None:
    """Revoke a key. Once this returns, no API process accepts it or its page sessions."""
    from app.access import audit
    from app.access.key_ring import TRUST_SECONDS
    from app.access.keys import revoke_key
    from app.cli.admin.console import open_database, operator

    with open_database(data_dir) as engine, engine.begin() as connection:
        revoked = revoke_key(connection, key)
        audit.record(connection, operator(f"keys revoke {revoked.id}"))
    time.sleep(TRUST_SECONDS)
    print(f"Revoked {revoked.role} key {revoked.id} of {revoked.name}.")


def _when(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}" if moment else "-"
