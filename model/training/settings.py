"""The choices behind a training run."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class TrainingSettings:
    """`None` leaves a choice to the cohort.

    `hazard`: `curves`, the paper's `linear`, or `physiology`, which reads values alone.
    `iterations`: minibatch steps of the longitudinal model; the hazard's are in proportion.
    `follow_up_hours`: how far past a landmark an event counts when the terms are learned.
    `for_challenge`: keep the terms that exploit record length, and set the policy by the 2019
    challenge's utility. Such a model is not for patients.
    """

    name: str = "site"
    hazard: Literal["curves", "linear", "physiology"] = "curves"
    iterations: int = 400
    follow_up_hours: float | None = None
    for_challenge: bool = False
    alerts_per_day: float = 0.2
    abstain_share: float = 0.08
    seed: int = 0
