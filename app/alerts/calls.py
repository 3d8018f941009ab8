"""What a call for someone does to an alert's row, and what it tells them."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import Row

from app.alerts.causes import CRITICAL_VALUE, NEWS2, is_critical
from app.alerts.records import Basis, Interval
from app.wording.causes import critical_text, event_text, news2_text
from app.wording.factors import factors_of_reply, leading

# Receivers count on there being a risk, and must not fail on the one call that has none.
_UNKNOWN_RISK = Interval(lower=0, median=0.5, upper=1)


def call_columns(
    alert: Row[Any] | None, at: datetime, *, urgent: bool, silent: bool
) -> dict[str, Any]:
    """A call that follows an unanswered one keeps its urgency, and does not put off escalation."""
    since = escalated_at = None
    if alert is not None and alert.status in ("open", "snoozed"):
        urgent, since, escalated_at = (
            urgent or alert.urgent,
            alert.waiting_since,
            alert.escalated_at,
        )
    return {
        "status": "open",
        "snoozed_until": None,
        "silent": silent,
        "urgent": urgent,
        "waiting_since": (since or at) if urgent and not silent else None,
        "escalated_at": escalated_at,
    }


def basis_of(document: Mapping[str, Any]) -> dict[str, Any]:
    events, overall = document["events"], document["overall"]
    alerting = [event for event in events if event["decision"] == "alert"]
    # A receiver may show nothing but the factors, so they lead with what the rules found.
    factors = [critical_text(found) for found in document["critical"]]
    factors = factors if CRITICAL_VALUE in overall["causes"] else []
    if NEWS2 in overall["causes"]:
        factors.append(news2_text(document["news2"]))
    as_of = datetime.fromisoformat(document["as_of"])
    for event in alerting:
        factors += leading(factors_of_reply(event["contributions"], as_of))
    return Basis(
        **{name: document[name] for name in ("as_of", "model", "critical")},
        **{name: events[0][name] for name in ("event", "horizon_hours")},
        risk=events[0]["risk"] or _UNKNOWN_RISK,
        fitted=events[0]["risk"] is not None,
        **{name: overall[name] for name in ("causes", "reason")},
        factors=[t for t in dict.fromkeys(factors) if _as_critical(t) not in factors],
        events=alerting,
        news2=document["news2"] and document["news2"]["score"],
    ).model_dump(mode="json")


def _as_critical(factor: str) -> str:
    """As the rules would have worded it, with no trend."""
    return f"{factor.partition(',')[0]} (critical)"


def call_reason(document: Mapping[str, Any], keys: Collection[str]) -> str:
    """Such as "Lactate 5.2 mmol/L (critical); Sepsis risk 5.0–12%"."""
    signals = {key.split(":")[1] for key in keys if is_critical(key)}
    parts = [critical_text(found) for found in document["critical"] if found["signal"] in signals]
    parts += [event_text(event) for event in document["events"] if event["event"] in keys]
    if NEWS2 in keys and document["news2"]:
        parts.append(news2_text(document["news2"]))
    return "; ".join(parts)
