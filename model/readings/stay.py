"""One stay's data as the model sees it.

Times are hours on any axis shared by the whole stay: since admission in a cohort, since the Unix
epoch in the service. Only differences between times matter.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from model.numerics.arrays import Bools, Floats, Ints
from model.readings.signals import CODES

# Readings this long before an admission, as from the emergency department, are part of the stay.
LEAD_IN_HOURS = 24


@dataclass(frozen=True)
class Readings:
    """Measurements in catalogue units, as parallel arrays in any order.

    `signal` holds `signals.CODES`. `available` is when each value became known; None means
    as soon as it was measured.
    """

    signal: Ints
    time: Floats
    value: Floats
    available: Floats | None = None

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[str, float, float]]) -> Self:
        """Build from (signal name, time, value) rows."""
        table = np.array([(CODES[name], time, value) for name, time, value in rows], dtype=float)
        signal, time, value = table.reshape(-1, 3).T.copy()
        return cls(signal.astype(np.int64), time, value)

    def __len__(self) -> int:
        return len(self.time)

    def select(self, rows: Bools | Ints) -> "Readings":
        available = None if self.available is None else self.available[rows]
        return Readings(self.signal[rows], self.time[rows], self.value[rows], available)

    def followed_by(self, later: "Readings") -> "Readings":
        """Both together, as though all had been available when measured."""
        return Readings(
            np.concatenate((self.signal, later.signal)),
            np.concatenate((self.time, later.time)),
            np.concatenate((self.value, later.value)),
        )

    def known_at(self, time: float) -> "Readings":
        """The readings that were both measured and available by `time`."""
        known = self.time <= time
        if self.available is not None:
            known &= self.available <= time
        return self if known.all() else self.select(known)


@dataclass(frozen=True)
class Stay:
    """A stay's readings and what is known of the patient.

    `covariates` are fixed numbers, such as `age` in years and `male` as 0 or 1; one that is left
    out is unknown. `milestones` say when something first happened, such as `first_antibiotics`;
    one that is left out has not happened. `hours_between_vitals` is how seldom the ward may chart
    vital signs; a model waits at least that long before it abstains for want of them.
    """

    readings: Readings
    admitted_at: float | None = None
    covariates: Mapping[str, float] = field(default_factory=dict)
    milestones: Mapping[str, float] = field(default_factory=dict)
    hours_between_vitals: float = 0.0
