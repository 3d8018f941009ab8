"""An assessment's events as columns of its one row, and back.

The first event has the row's own columns. Each further event adds its four numbers and its shares,
where a row of its own would repeat the times, the model and the index entry. Most factors have no
share, which is stored as a null and so takes one bit.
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
# Of `other_contributions`, which is only read: older rows keep further shares there.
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
        **dict.fromkeys(("contributions", "other_risks")),
    }
    if risk:
        shares: list[float | None] = []
        for event in events:
            # Rounded, as Postgres refuses a number too small for a real, and does not make it zero.
            own = {
                each["name"]: round(share, 6) or None
                for each in event["contributions"]
                if (share := each["log_hazard"])
            }
            shares += map(own.get, factors)
        columns["contributions"] = shares
        if others:
            columns["other_risks"] = [round(e["risk"][name], 12) for e in others for name in RISK]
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
    if place and row.other_contributions is not None:
        halves = np.frombuffer(row.other_contributions, _SHARE).reshape(-1, len(factors))
        shares = np.nan_to_num(halves[place - 1].astype(float)).round(3).tolist()
    else:
        shares = (row.contributions or [])[place * len(factors) :]
    return {name: share or 0.0 for name, share in zip(factors, shares, strict=False)}
