"""Runs the model on a stay, and words the outcome as the API gives it."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import orjson
import structlog

from app.observability import metrics
from app.store.times import from_hours, rfc3339, to_hours
from model.prediction.assessment import Assessment, Contribution
from model.readings.stay import Stay

if TYPE_CHECKING:
    from model.bundles.bundle import Bundle
    from model.prediction.checkpoint import Checkpoint

FIT_FAILED = "The model could not be fitted to this stay's data, so the risk is unknown."

log = structlog.get_logger()


@dataclass(frozen=True)
class Verdict:
    """`assessment` is None where the fit failed, which is an abstention with no numbers."""

    bundle: Bundle
    as_of: datetime
    assessment: Assessment | None
    checkpoint: Checkpoint | None = None

    @property
    def decision(self) -> str:
        return self.assessment.decision if self.assessment else "abstain"

    def document(self) -> dict[str, Any]:
        policy, found = self.bundle.policy, self.assessment
        return {
            "as_of": rfc3339(self.as_of),
            "event": self.bundle.event,
            "model": self.bundle.id,
            "horizon_hours": plain_hours(policy.horizon_hours),
            "decision": self.decision,
            "reason": found.reason if found else FIT_FAILED,
            "risk": found and numbers(found.risk),
            "policy": {"l1": float(policy.l1), "l2": float(policy.l2), "q": float(policy.q)},
            "log_hazard": found and numbers(found.log_hazard),
            "contributions": [_contribution(c) for c in found.contributions] if found else [],
            "measure_next": [
                {"signal": suggestion.signal, "narrowing": _finite(suggestion.narrowing)}
                for suggestion in (found.measure_next if found else ())
            ],
        }


def judge(
    bundle: Bundle, stay_id: int, stay: Stay, at: datetime, checkpoint: Checkpoint | None = None
) -> Verdict:
    """Never raises on account of the stay's data."""
    # Only here, as the compiled code is slow to load and an API process seldom needs it.
    from model.prediction.assess import resume

    try:
        (assessment, *_), checkpoint = resume(bundle, stay, to_hours(at), checkpoint)
        shares = [contribution.log_hazard for contribution in assessment.contributions]
        totals = [*vars(assessment.risk).values(), *vars(assessment.log_hazard).values()]
        if not all(map(math.isfinite, shares + totals)):
            raise FloatingPointError
    except Exception:
        log.warning("fit_failed", stay_id=stay_id, model=bundle.id, exc_info=True)
        metrics.count_fit_failure()
        return Verdict(bundle, at, None)
    return Verdict(bundle, at, assessment, checkpoint)


def pack(document: dict[str, Any]) -> bytes:
    return zlib.compress(orjson.dumps(document), 1)


def unpack(packed: bytes) -> dict[str, Any]:
    return orjson.loads(zlib.decompress(packed))


def numbers(record: object) -> dict[str, float]:
    return {name: float(value) for name, value in vars(record).items()}


def plain_hours(hours: float) -> float:
    return int(hours) if hours == int(hours) else float(hours)


def _contribution(contribution: Contribution) -> dict[str, Any]:
    measured = contribution.last_measured
    return {
        "name": contribution.name,
        "label": contribution.label,
        "log_hazard": float(contribution.log_hazard),
        "estimate": _finite(contribution.estimate),
        "estimate_sd": _finite(contribution.estimate_sd),
        "trend": _finite(contribution.trend),
        "unit": contribution.unit,
        "last_measured": None if measured is None else _instant(measured),
    }


@lru_cache(maxsize=64)
def _instant(hours: float) -> str:
    """Cached, as the signals of a panel share their time."""
    return rfc3339(from_hours(hours))


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
