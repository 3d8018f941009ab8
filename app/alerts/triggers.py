"""What the rest of the service is told, inside the transaction that makes it true."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from app.alerts.lifecycle import Finding


@dataclass(frozen=True)
class Scored:
    """A new score by the active model. `document` is the score as the risk reply words it.

    `is_latest` says that no data has come in since it was read. A look by the rules alone has no
    past assessments to show how long a cause has lasted, and gives `unchanged_since` instead.
    """

    stay_id: int
    patient_id: str
    ward: str | None
    discharged: bool
    finding: Finding
    document: Mapping[str, Any]
    is_latest: bool = True
    may_have_alert: bool = True
    unchanged_since: datetime | None = None


@dataclass(frozen=True)
class StayClosed:
    """An open stay has ended. After a merge, `successor_id` is the stay that carries it on."""

    stay_id: int
    cause: Literal["discharged", "cancelled", "merged"]
    successor_id: int | None = None
