"""What new readings change in their stay's row, and whether they call for a message."""

from datetime import datetime, timedelta
from typing import Any

from app.ingest.ledger import Entry
from app.store.times import EARLIEST
from model.readings.signals import SIGNALS

VITALS = frozenset(signal.name for signal in SIGNALS if signal.vital)
# Readings this close together are queued once, while their score is owed.
_BURST = timedelta(seconds=5)

# The assignments of an update of `stays`, where `news` has the fields that `summarise` gives.
TAKE_NEWS = """
    last_received_at = news.now,
    last_observed_at = greatest(last_observed_at, news.observed),
    last_vital_at = greatest(last_vital_at, news.vital),
    known_until = greatest(known_until, news.known),
    changed_from = least(changed_from, news.earliest),
    data_version = data_version + CAST(ends_at IS NULL AS integer),
    owed_since = CASE WHEN ends_at IS NULL THEN coalesce(owed_since, news.now) END
"""


def summarise(entries: list[Entry], now: datetime) -> dict[str, Any]:
    """Of one patient's entries that came into the data or left it."""
    times = [entry.time for entry in entries]
    latest = max(times)
    return {
        "key": entries[0].patient_key,
        "revised": any(entry.superseded_at for entry in entries),
        "now": now,
        "earliest": min(times),
        "observed": latest,
        "vital": max([e.time for e in entries if e.signal in VITALS], default=None),
        "known": max([latest, *[e.available_at for e in entries if e.available_at]]),
    }


def needs_queueing(
    owed_since: datetime | None, received_before: datetime | None, now: datetime
) -> bool:
    """Unless a reading has only just queued the stay. Any other debt may be in a backlog."""
    if owed_since is None:
        return False
    return owed_since == now or (received_before or EARLIEST) < max(owed_since, now - _BURST)
