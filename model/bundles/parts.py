"""What a bundle holds for each event, and whom it can judge."""

from dataclasses import dataclass

from model.events.definition import Definition
from model.events.definitions import DEFINITIONS
from model.hazard.terms import Hazard
from model.policy import Policy


@dataclass(frozen=True, eq=False)
class EventModel:
    """`defined` says that the event is the one of its name in `DEFINITIONS`, not a site's own."""

    name: str
    hazard: Hazard
    policy: Policy
    defined: bool = False

    @property
    def definition(self) -> Definition | None:
        return DEFINITIONS[self.name] if self.defined else None


@dataclass(frozen=True)
class Scope:
    """The model abstains below these, and for pressures that cannot go together.

    The kinds of vital sign are pulse, pressure, breathing, saturation and temperature.
    """

    least_age: float = 16.0
    least_vital_kinds: int = 3
