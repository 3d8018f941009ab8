"""An assessment's contributions in plain words, such as "Temperature 39.2 °C, rising"."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from pydantic import BaseModel, Field

from app.store.times import to_hours
from app.wording.phrases import direction, quantity, span, unit_text
from model.prediction.assessment import Assessment, Contribution
from model.readings.signals import CATALOGUE

# Below this, a factor moves the hazard by less than a tenth.
NOTABLE = math.log(1.1)
_RECENT_HOURS = 3


class Factor(BaseModel):
    name: str
    text: str
    hazard_ratio: float = Field(description="What the factor multiplies the hazard by.")


def factors_of(assessment: Assessment) -> list[Factor]:
    return [_factor(each, assessment.at) for each in assessment.contributions]


def factors_of_reply(contributions: Iterable[Mapping[str, Any]], as_of: datetime) -> list[Factor]:
    """The same, from contributions as the risk reply holds them."""
    factors = []
    for each in contributions:
        contribution = Contribution(**each)
        if measured := each["last_measured"]:
            hours = to_hours(datetime.fromisoformat(measured))
            contribution = replace(contribution, last_measured=hours)
        factors.append(_factor(contribution, to_hours(as_of)))
    return factors


def leading(factors: Iterable[Factor], most: int = 3) -> list[str]:
    """The factors that raise the risk most."""
    raising = [factor for factor in factors if math.log(factor.hazard_ratio) >= NOTABLE]
    return [factor.text for factor in sorted(raising, key=lambda f: -f.hazard_ratio)[:most]]


def _factor(contribution: Contribution, now: float) -> Factor:
    describe = _signal if contribution.name in CATALOGUE else _covariate
    ratio = math.exp(min(max(contribution.log_hazard, -50), 50))
    return Factor(name=contribution.name, text=describe(contribution, now), hazard_ratio=ratio)


def _signal(of: Contribution, now: float) -> str:
    if of.last_measured is None or of.estimate is None:
        return f"{of.label} not measured"
    value = quantity(of.name, of.estimate)
    if (age := now - of.last_measured) > _RECENT_HOURS:
        # The estimate has drifted from the result in the notes, and must not pass for it.
        return f"{of.label} estimated at {value} (last measured {span(timedelta(hours=age))} ago)"
    heading = direction(of.name, of.estimate, of.trend)
    return f"{of.label} {value}" + (f", {heading}" if heading in ("rising", "falling") else "")


def _covariate(of: Contribution, _now: float) -> str:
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
