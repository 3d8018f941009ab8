"""Locks, creates and merges patients.

All writing to a patient's data happens under the lock on the patient's row. That is what lets
ingest compare a batch with what is stored, and then copy it in without any conflict handling.
"""

from collections.abc import Collection

from sqlalchemy import Connection, text, update

from app.ingest.results import move_results
from app.ingest.statements import run
from app.store.tables.core import patients

_LOCK = """
    SELECT key, id, merged_into FROM patients
    WHERE id = ANY(ARRAY(SELECT json_array_elements_text(%(ids)s)))
       OR key = ANY(ARRAY(SELECT json_array_elements_text(%(keys)s)::bigint))
    ORDER BY key FOR NO KEY UPDATE
"""
_CREATE = text("""
    INSERT INTO patients (id) SELECT unnest(CAST(:ids AS text[])) ON CONFLICT DO NOTHING
""")


class Roster:
    """The patients of one transaction, locked, by every id under which they were named."""

    def __init__(self, connection: Connection, patient_ids: Collection[str]) -> None:
        self._connection = connection
        self.keys: dict[str, int] = {}
        self._lock(set(patient_ids))

    def merge(self, other: int, key: int) -> None:
        """Make patient `other` an alias of patient `key`, and hand over its results."""
        move_results(self._connection, other, key)
        aliases = (patients.c.key == other) | (patients.c.merged_into == other)
        self._connection.execute(update(patients).where(aliases).values(merged_into=key))
        self.keys = {name: key if held == other else held for name, held in self.keys.items()}

    def _lock(self, names: set[str]) -> None:
        merged_into: dict[int, int | None] = {}
        targets: set[int] = set()
        while names or targets:
            for key, name, target in run(self._connection, _LOCK, ids=names, keys=targets):
                self.keys[name], merged_into[key] = key, target
            names -= self.keys.keys()
            if names:
                self._connection.execute(_CREATE, {"ids": sorted(names)})
            targets = {key for key in merged_into.values() if key and key not in merged_into}
        for name, key in self.keys.items():
            while target := merged_into[key]:
                key = target
            self.keys[name] = key
