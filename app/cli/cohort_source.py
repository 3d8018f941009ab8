"""The stays that `evaluate` and `tune` work on: a built cohort, or a site's own CSV files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.messages import warn
from model.errors import InputError
from model.tables.options import TableOptions

if TYPE_CHECKING:
    from model.bundles.bundle import Bundle
    from model.cohorts.cohort import Cohort

Source = Annotated[
    Path,
    typer.Argument(
        help="A folder written by `wardwatch cohort`, or an observations CSV or its folder."
    ),
]

_FOR_COHORT_COMMAND = {".psv", ".tar", ".parquet", ".json"}


def open_cohort(
    source: Path, options: TableOptions, bundle: "Bundle", event: str | None
) -> "Cohort":
    from model.cohorts.site_csv import read_site_csv
    from model.cohorts.storage import load_cohort

    chosen = bundle.events[bundle.index_of(event)]
    if (source / "cohort.json").is_file():
        if options != TableOptions():
            raise InputError(f"{source} is a built cohort, and takes none of the options for CSV.")
        return load_cohort(source)
    if not source.exists():
        raise InputError(f"{source} is not a cohort or a CSV: it does not exist.")
    if source.is_dir():
        is_csv = any(path.stem.lower() == "observations" for path in source.glob("*"))
    else:
        is_csv = _FOR_COHORT_COMMAND.isdisjoint(map(str.lower, source.suffixes))
    if not is_csv:
        raise InputError(
            f"{source} is not a cohort, an observations CSV or a folder with observations.csv. "
            "For another format, build a cohort with `wardwatch cohort`."
        )
    # Outcomes that name no event are never taken for one that the chart defines.
    recordable = [own.name for own in (chosen, *bundle.events) if not own.defined]
    return read_site_csv(source, options, event=next(iter(recordable), "sepsis"), warn=warn)
