"""An assessment's events as columns of its one row, and back.

The first event has the row's own columns. Each further event adds four numbers and two bytes for
each factor, where a row of its own would repeat the times, the model and the index entry.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Row

from app.store.tables.core import assessments
from model.policy import DECISIONS, Decision

RISK = ("lower", "median", "upper", "mean")
EVENT_COLUMNS = assessments.c["decision", *RISK, "event_states", "other_risks"]
SHARE_COLUMNS = assessments.c["contributions", "other_contributions"]

# A state is a place in DECISIONS, or this for an event that alerts because it is present.
_PRESENT = len(DECISIONS)
# Half precision: three significant figures.
_SHARE = np.dtype("<f2")


class PastEvent(NamedTuple):
    """`risk` is None where the fit failed."""

    decision: Decision
    present: bool
    risk: dict[str, float] | None


def event_columns(events: Sequence[Mapping[str, Any]], factors: Sequence[str]) -> dict[str, Any]:
    """From the events as the risk reply holds them. `factors` are those of their model."""
    first, *others = events
    risk, hazard = first["risk"] or {}, first["log_hazard"] or {}
    states = [_PRESENT if e["present"] else DECISIONS.index(e["decision"]) for e in events]
    columns = {
        **{name: risk.get(name) for name in RISK},
        **{f"log_hazard_{name}": hazard.get(name) for name in ("mean", "sd")},
        **{name: first[name] for name in ("decision", "reason")},
        "event_states": states if others or first["present"] else None,
        **dict.fromkeys(("contributions", "other_risks", "other_contributions")),
    }
    if risk:
        by_name = ({c["name"]: c["log_hazard"] for c in e["contributions"]} for e in events)
        own, *shares = ([found.get(name) for name in factors] for found in by_name)
        # Rounded, as Postgres refuses a number too small for a real rather than take it for zero.
        columns["contributions"] = [share and round(share, 6) for share in own]
        if others:
            columns["other_risks"] = [round(e["risk"][name], 12) for e in others for name in RISK]
            columns["other_contributions"] = np.array(shares, float).astype(_SHARE).tobytes()
    return columns


def events_of(row: Row[Any] | Mapping[str, Any]) -> list[PastEvent]:
    """In the order of the model's `events`, from a row with EVENT_COLUMNS."""
    stored = row._mapping if isinstance(row, Row) else row
    numbers = [*(stored[name] for name in RISK), *(stored["other_risks"] or ())]
    return [
        PastEvent(
            "alert" if state == _PRESENT else DECISIONS[state],
            state == _PRESENT,
            None
            if stored["mean"] is None
            else dict(zip(RISK, numbers[len(RISK) * place :], strict=False)),
        )
        for place, state in enumerate(
            stored["event_states"] or [DECISIONS.index(stored["decision"])]
        )
    ]


def shares_of(row: Row[Any], factors: Sequence[str], place: int) -> dict[str, float]:
    """The factors' shares of one event's log-hazard, from a row with SHARE_COLUMNS."""
    if place == 0 or row.other_contributions is None:
        pairs = zip(factors, row.contributions or [], strict=False)
        return {name: share for name, share in pairs if share is not None}
    shares = np.frombuffer(row.other_contributions, _SHARE).reshape(-1, len(factors))[place - 1]
    pairs = zip(factors, shares.tolist(), strict=True)
    return {name: round(share, 3) for name, share in pairs if np.isfinite(share)}
