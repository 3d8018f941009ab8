"""Between the service's instants and the model's hours since the Unix epoch."""

from datetime import UTC, datetime, timedelta

from app.store import clock

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Every stored time lies between these. They stand in for infinities, which Python's dates lack.
EARLIEST = datetime(1900, 1, 1, tzinfo=UTC)
LATEST = datetime(3000, 1, 1, tzinfo=UTC)


def utc_now() -> datetime:
    """By the database's clock, in a process that follows it. Use no other for what is stored."""
    return datetime.fromtimestamp(clock.seconds(), UTC)


def to_hours(instant: datetime) -> float:
    return instant.timestamp() / 3600


def from_hours(hours: float) -> datetime:
    return EPOCH + timedelta(seconds=hours * 3600)


def rfc3339(instant: datetime) -> str:
    return instant.astimezone(UTC).isoformat().replace("+00:00", "Z")
