"""What the rest of the service is told, inside the transaction that makes it true."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from model.prediction.assessment import Assessment


@dataclass(frozen=True)
class Scored:
    """A new assessment by the active model. `assessment` is None where the fit failed."""

    stay_id: int
    patient_id: str
    ward: str | None
    bed: str | None
    discharged: bool
    as_of: datetime
    last_vital_at: datetime | None
    model_id: str
    assessment: Assessment | None


@dataclass(frozen=True)
class StayClosed:
    """An open stay has ended. After a merge, `successor_id` is the stay that carries it on."""

    stay_id: int
    cause: Literal["discharged", "cancelled", "merged"]
    successor_id: int | None = None
