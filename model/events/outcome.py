"""What became of a stay."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Outcome:
    """When the event happened, as far as anyone knows.

    observed: at `earliest`, which equals `latest`. interval: between the two.
    right: not before `earliest`; `latest` is infinite.
    """

    kind: Literal["observed", "right", "interval"]
    earliest: float
    latest: float
