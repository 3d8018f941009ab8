"""All that the table reader makes of a file, gathered to be compared."""

from typing import NamedTuple

from model.tables.observations import ObservationReader, Refusal, Row


class Table(NamedTuple):
    rows: list
    refused: list
    patients: dict
    ignored_columns: tuple


def read_observations(data, options):
    reader = ObservationReader(data, options)
    items = list(reader)
    rows = [item for item in items if isinstance(item, Row)]
    refused = [item for item in items if isinstance(item, Refusal)]
    return Table(rows, refused, reader.patients, reader.layout.ignored)
