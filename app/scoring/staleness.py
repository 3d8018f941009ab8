"""When a stay's score is out of date, as SQL over `stays`."""

from datetime import timedelta

from sqlalchemy import ColumnElement, func

from app.settings import Settings
from app.store.tables.core import stays

# Rescoring begins this far through the interval, so that a healthy service is never stale by age.
_RESCORE_AT = 0.75

is_owed = stays.c.scored_version < stays.c.data_version
# A score owed for less than this is presumed to be on its way.
is_overdue = stays.c.owed_since < func.now() - timedelta(seconds=1)
_awaits_recheck = (stays.c.status == "open") & func.coalesce(
    stays.c.recheck_at <= func.now(), False
)


def is_stale(settings: Settings) -> ColumnElement[bool]:
    unscored = stays.c.scored_at.is_(None) | (stays.c.status == "void")
    return is_owed | unscored | _awaits_recheck | _older_than(settings.rescore_seconds)


def has_aged(settings: Settings) -> ColumnElement[bool]:
    """Due for rescoring by time alone: uncertainty grows while nothing is measured."""
    aged = (stays.c.status == "open") & _older_than(_RESCORE_AT * settings.rescore_seconds)
    return aged | _awaits_recheck


def _older_than(seconds: float) -> ColumnElement[bool]:
    return stays.c.scored_at < func.now() - timedelta(seconds=seconds)
