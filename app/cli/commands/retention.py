"""`wardwatch erase` and `prune`."""

from datetime import timedelta
from typing import Annotated

import typer

from app.cli.commands.serve import DataDir
from model.errors import InputError

_A_CENTURY = 36_500


def register(cli: typer.Typer) -> None:
    cli.command()(erase)
    cli.command()(prune)


def erase(
    patient_id: str,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Delete all that is held on one patient, under any merged id, but for the audit trail."""
    from app.cli.admin.console import open_database, operator
    from app.cli.admin.retention import erase_patient, ids_of

    with open_database(data_dir) as engine:
        if not yes:
            with engine.connect() as connection:
                ids = ids_of(connection, patient_id)
            typer.confirm(f"Erase every stay of {', '.join(ids)} for good?", abort=True)
        ids = erase_patient(engine, operator("erase"), patient_id)
    print(f"Erased {', '.join(ids)}.")


def prune(
    days: Annotated[
        int | None,
        typer.Option(min=1, max=_A_CENTURY, help="Delete stays that ended longer ago than this."),
    ] = None,
    audit_days: Annotated[
        int | None,
        typer.Option(max=_A_CENTURY, help="Delete audit entries older than this; 365 or more."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Delete what has passed its retention. Safe to run daily beside the running service."""
    from app.cli.admin.console import open_database, operator
    from app.cli.admin.retention import MIN_AUDIT_DAYS, prune_audit, prune_held, prune_stays
    from app.store import clock
    from app.store.times import utc_now

    if days is None and audit_days is None:
        raise InputError("Give --days, --audit-days or both.")
    if audit_days is not None and audit_days < MIN_AUDIT_DAYS:
        raise InputError(f"Audit entries are kept for at least {MIN_AUDIT_DAYS} days.")
    verb = "Would delete" if dry_run else "Deleted"
    with open_database(data_dir) as engine:
        if days is not None:
            clock.follow(engine)
            caller, before = operator(f"prune --days {days}"), utc_now() - timedelta(days)
            pruned = prune_stays(engine, caller, before, dry_run=dry_run)
            print(f"{verb} {pruned.stays} stays, and {pruned.patients} patients who had no other.")
            if items := prune_held(engine, caller, before, dry_run=dry_run):
                print(f"{verb} {items} items that were held for want of a mapping.")
        if audit_days is not None:
            caller = operator(f"prune --audit-days {audit_days}")
            entries = prune_audit(engine, caller, timedelta(audit_days), dry_run=dry_run)
            print(f"{verb} {entries} audit entries.")
