"""What a JSON or CSV request gives. These may be large, so they have no Item for each value."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from app.feeds.items import Excerpt, Item
from app.ingest.records import Record, Refusal
from model.readings.terms import Gap


@dataclass
class Batch:
    """`indexes` gives each record's item or row of data, from 0. It is None for a patient's facts.

    `unknown_columns` counts the numbers of a wide table that stand under an unknown name.
    """

    indexes: Sequence[int | None]
    records: list[Record]
    excerpts: list[Excerpt] = field(default_factory=list)
    gaps: Counter[Gap] = field(default_factory=Counter)
    notices: list[str] = field(default_factory=list)
    ignored_columns: tuple[str, ...] = ()
    unknown_columns: Counter[Gap] = field(default_factory=Counter)

    def as_items(self) -> list[Item]:
        """One with all that was read or refused for good, and one for each gap."""
        settled = [r for r in self.records if not (isinstance(r, Refusal) and r.is_curable)]
        return [Item("", records=settled), *(Item("", gaps=[gap]) for gap in self.gaps.elements())]
