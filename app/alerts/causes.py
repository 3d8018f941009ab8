"""What calls for someone: an event that alerts, a critical value, or NEWS2 on a general ward."""

from collections.abc import Iterable
from typing import NamedTuple

from app.store.wards import Profile
from model.policy import Decision
from model.rules.review import Review

CRITICAL_VALUE, NEWS2 = "critical_value", "news2"
# It is managed over hours, so on its own it neither sounds nor escalates.
_NOT_URGENT = {"kidney_injury"}


class Sign(NamedTuple):
    """One thing that is watched. `level` is an event's log-hazard, or the NEWS2 score."""

    decision: Decision
    level: float | None = None


def rule_signs(review: Review, profile: Profile) -> dict[str, Sign]:
    """Each signal and side has a key of its own, so that each is news when it first appears."""
    signs: dict[str, Sign] = {}
    for found in review.critical:
        signs |= dict.fromkeys(critical_keys(found.signal, found.side, found.value), Sign("alert"))
    if review.news2 and review.news2_is_high and profile == "general":
        signs[NEWS2] = Sign("alert", review.news2.score)
    return signs


def critical_keys(signal: str, side: str, value: float) -> list[str]:
    """An arrest is news even to those who know of a slow pulse."""
    return [f"{CRITICAL_VALUE}:{signal}:{each}" for each in [side, *["zero"] * (value == 0)]]


def causes_of(keys: Iterable[str]) -> list[str]:
    """The causes by their public names, once each."""
    return list(dict.fromkeys(CRITICAL_VALUE if is_critical(key) else key for key in keys))


def is_critical(key: str) -> bool:
    return key.startswith(f"{CRITICAL_VALUE}:")


def is_rule(key: str) -> bool:
    return key == NEWS2 or is_critical(key)


def is_urgent(causes: Iterable[str]) -> bool:
    return not _NOT_URGENT.issuperset(causes)


def overall_decision(decisions: Iterable[Decision]) -> Decision:
    made = set(decisions)
    return "alert" if "alert" in made else "abstain" if "abstain" in made else "no_alert"
