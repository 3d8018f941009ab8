"""The database's clock, kept in each process so that reading it costs no round trip.

Staleness, escalation and leases compare times that several machines wrote. They can only agree if
there is one clock, so a machine's own serves just until Postgres has first answered.
"""

import time

import structlog
from sqlalchemy import Engine, func, select

FOLLOW_SECONDS = 1.0
_WORTH_A_WARNING_SECONDS = 1.0
# Nobody can set this one, and it runs on while the machine is suspended.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
_DATABASE_TIME = select(func.clock_timestamp())

log = structlog.get_logger()

_origin = time.time() - time.clock_gettime(_STEADY)


def seconds() -> float:
    """Since the Unix epoch."""
    return _origin + time.clock_gettime(_STEADY)


def follow(engine: Engine) -> None:
    """Move by the least that agrees with Postgres, so that a slow reply does no harm."""
    global _origin
    with engine.connect() as connection:
        asked = seconds()
        theirs = connection.execute(_DATABASE_TIME).scalar_one().timestamp()
        answered = seconds()
    correction = theirs - min(max(theirs, asked), answered)
    _origin += correction
    if abs(correction) > _WORTH_A_WARNING_SECONDS:
        log.warning("clock_corrected", seconds=round(correction, 1))
