"""An assessment's contributions in plain words, such as "Temperature 39.2 °C, rising"."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from datetime import datetime, timedelta
from typing import Any

from pydantic import BaseModel, Field

from app.store.times import to_hours
from app.wording.phrases import direction, quantity, span, unit_text
from model.prediction.assessment import Assessment, Contribution
from model.readings.normal import NORMAL
from model.readings.signals import CATALOGUE

# Below this, a factor moves the hazard by less than a tenth.
NOTABLE = math.log(1.1)
_RECENT_HOURS = 3


class Factor(BaseModel):
    name: str
    text: str
    hazard_ratio: float = Field(description="What the factor multiplies the hazard by.")


def factors_of(
    assessment: Assessment,
    charted: Mapping[str, tuple[float, float]] | None = None,
    worst: Mapping[str, tuple[float, float]] | None = None,
) -> list[Factor]:
    """`charted` holds each signal's latest time and value. Without one, the estimate is named.

    `worst` holds the same for the last day's worst, which explains a risk that the latest cannot.
    """
    factors = []
    for each in assessment.contributions:
        factor = _factor(each, assessment.at, (charted or {}).get(each.name))
        if each.log_hazard > 0 and (earlier := (worst or {}).get(each.name)):
            ago = span(timedelta(hours=assessment.at - earlier[0]))
            factor.text += f"; was {quantity(each.name, earlier[1])} {ago} ago"
        factors.append(factor)
    return factors


def is_abnormal(signal: str, value: float) -> bool:
    low, high = NORMAL.get(signal, (-math.inf, math.inf))
    return not low <= value <= high


def factors_of_reply(contributions: Iterable[Mapping[str, Any]], as_of: datetime) -> list[Factor]:
    """The same, from contributions as the risk reply holds them."""
    factors = []
    for each in contributions:
        given = {field.name: each[field.name] for field in fields(Contribution)}
        given["last_measured"] = each["last_measured"] and _hours(each["last_measured"])
        latest = each.get("charted") and (_hours(each["charted"]["time"]), each["charted"]["value"])
        factors.append(_factor(Contribution(**given), to_hours(as_of), latest))
    return factors


def leading(factors: Iterable[Factor], most: int = 3) -> list[str]:
    """The factors that raise the risk most."""
    raising = [factor for factor in factors if math.log(factor.hazard_ratio) >= NOTABLE]
    return [factor.text for factor in sorted(raising, key=lambda f: -f.hazard_ratio)[:most]]


def _hours(instant: str) -> float:
    return to_hours(datetime.fromisoformat(instant))


def _factor(of: Contribution, now: float, latest: tuple[float, float] | None) -> Factor:
    text = _signal(of, now, latest) if of.name in CATALOGUE else _covariate(of)
    ratio = math.exp(min(max(of.log_hazard, -50), 50))
    return Factor(name=of.name, text=text, hazard_ratio=ratio)


def _signal(of: Contribution, now: float, latest: tuple[float, float] | None) -> str:
    """An estimate can be far from the result in the notes, and must never pass for it."""
    if latest:
        time, value = latest
        words, when = f"{of.label} {quantity(of.name, value)}", "{} ago"
    elif of.last_measured is not None and of.estimate is not None:
        time, value = of.last_measured, of.estimate
        words, when = f"{of.label} estimated at {quantity(of.name, value)}", "last measured {} ago"
    else:
        return f"{of.label} not measured"
    if now - time > _RECENT_HOURS:
        return f"{words} ({when.format(span(timedelta(hours=now - time)))})"
    # The trend is the model's, and it can find one in a test that was made only once.
    heading = direction(of.name, value, of.trend) if CATALOGUE[of.name].vital else None
    return words + (f", {heading}" if heading in ("rising", "falling") else "")


def _covariate(of: Contribution) -> str:
    if of.estimate is None:
        return f"{of.label}: not known"
    if of.name == "age":
        return f"Age {math.floor(of.estimate)} years"
    if of.name == "male":
        return "Male" if of.estimate else "Female"
    if not of.unit and of.estimate in (0, 1):
        return f"{of.label}: {'yes' if of.estimate else 'no'}"
    value = f"{of.estimate:.0f}" if abs(of.estimate) >= 10 else f"{of.estimate:.2g}"
    unit = "" if of.label.startswith("Hours") else unit_text(of.unit)
    return f"{of.label}: {value} {unit}".rstrip()
