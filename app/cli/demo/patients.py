"""Invented patients, whose measurements are a function of their bed and the time.

Times are hours from the start of the demo. The physiology is a sketch for showing the pages: it
is not drawn from the model, and says nothing of how well the model predicts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from random import Random
from typing import Literal

import numpy as np

from model.readings.signals import CATALOGUE

_MONITOR_SECONDS = 15
_CYCLE_HOURS = 96


@dataclass(frozen=True)
class _Physiology:
    """A signal's healthy value, how far full sepsis moves it, and its spread within a patient."""

    healthy: float
    septic_shift: float
    spread: float
    decimals: int = 0


_MONITORED = {
    "heart_rate": _Physiology(76, 52, 4),
    "systolic_bp": _Physiology(124, -38, 6),
    "diastolic_bp": _Physiology(66, -21, 3.5),
    "mean_bp": _Physiology(85, -27, 4),
    "respiratory_rate": _Physiology(16, 13, 1.4),
    "spo2": _Physiology(97.6, -5.5, 0.7),
}
_TEMPERATURE = _Physiology(36.8, 2.6, 0.15, 1)
_ROUTINE_LABS = {
    "wbc": _Physiology(8, 12, 0.8, 1),
    "platelets": _Physiology(235, -110, 18),
    "creatinine": _Physiology(0.9, 1.1, 0.08, 2),
    "bun": _Physiology(15, 20, 1.5),
    "glucose": _Physiology(116, 50, 10),
    "hemoglobin": _Physiology(11.8, -1.5, 0.5, 1),
    "potassium": _Physiology(4.1, 0.3, 0.15, 1),
}
_BLOOD_GAS = {
    "lactate": _Physiology(1.1, 3.6, 0.15, 1),
    "ph": _Physiology(7.41, -0.12, 0.012, 2),
    "paco2": _Physiology(40, -7, 1.5),
    "fio2": _Physiology(28, 32, 0),
}


@dataclass(frozen=True)
class Course:
    """`illness` holds (hour, severity) knots: 0 is health and 1 is florid sepsis.

    `away` is a span with no measurements, `gases` the times at which someone drew a blood gas,
    and `artefact` the time of one wild heart rate.
    """

    illness: tuple[tuple[float, float], ...] = ((0, 0),)
    away: tuple[float, float] = (0, 0)
    gases: tuple[float, ...] = ()
    artefact: float | None = None


@dataclass(frozen=True)
class Measurement:
    signal: str
    time: float
    value: float


@dataclass(frozen=True)
class Patient:
    bed: int
    age: int
    sex: Literal["female", "male"]
    admitted_at: float
    course: Course

    @property
    def id(self) -> str:
        return f"sim-{self.bed:02d}"

    def severity(self, time: float) -> float:
        # The course comes round again, so a demo that is left running stays eventful.
        hours, levels = zip(*self.course.illness, strict=True)
        return float(np.interp(time, hours, levels, period=_CYCLE_HOURS))

    def measurements(self, start: float, end: float) -> list[Measurement]:
        """Everything measured after `start` and by `end`, oldest first."""
        left, back = self.course.away
        return sorted(
            (
                Measurement(signal, time, self._value(signal, physiology, time))
                for time, panel in self._schedule(max(start, self.admitted_at), end)
                for signal, physiology in panel.items()
                if not left < time < back
            ),
            key=lambda measurement: (measurement.time, measurement.signal),
        )

    def _schedule(self, start: float, end: float) -> Iterator[tuple[float, dict[str, _Physiology]]]:
        # The past is charted every half hour; from the start on, the monitors stream.
        for time in self._every(0.5, start, min(end, 0)):
            yield time, _MONITORED
        for time in self._every(_MONITOR_SECONDS / 3600, max(start, 0), end):
            yield time, _MONITORED
        for time in self._every(2, start, end):
            yield time, {"temperature": _TEMPERATURE}
        for time in self._every(24 if self.bed % 2 else 16, start, end):
            yield time, _ROUTINE_LABS
        for time in self.course.gases:
            if start < time <= end:
                yield time, _BLOOD_GAS

    def _every(self, hours: float, start: float, end: float) -> Iterator[float]:
        for step in range(math.floor(start / hours) - 1, math.ceil(end / hours) + 1):
            if start < (time := (step + self._phase) * hours) <= end:
                yield time

    @cached_property
    def _phase(self) -> float:
        return Random(self.bed).random()

    def _value(self, signal: str, physiology: _Physiology, time: float) -> float:
        if signal == "heart_rate" and self._is_artefact(time):
            return 178
        # The three pressures wander together.
        habit = Random(f"{self.bed} {'pressure' if signal.endswith('_bp') else signal}")
        wander = sum(math.sin(habit.uniform(0, 7) + time / hours) for hours in (0.7, 1.9, 3.8))
        noise = Random(f"{self.bed} {signal} {time:.5f}").gauss(0, 0.4)
        deviation = habit.uniform(-1.3, 1.3) + 0.45 * wander + noise
        value = physiology.healthy + physiology.septic_shift * self.severity(time)
        value = round(value + physiology.spread * deviation, physiology.decimals)
        return min(max(value, CATALOGUE[signal].low), CATALOGUE[signal].high)

    def _is_artefact(self, time: float) -> bool:
        return self.course.artefact is not None and 0 <= time - self.course.artefact < 0.5


def _decline(start: float, peak: float, severity: float) -> tuple[tuple[float, float], ...]:
    return (start, 0), (peak, severity), (peak + 8, severity), (peak + 30, 0)


_MINUTE = 1 / 60
_COURSES = {
    # Septic by now.
    4: Course(_decline(-13, 0, 1.0), gases=(-5.5, -0.8), artefact=-19),
    11: Course(_decline(-20, -4, 0.9), gases=(-9, -5, -1.5)),
    19: Course(_decline(-7, 1, 1.0), gases=(-0.6,)),
    # On the way there. Their blood gases come back in the first minutes.
    7: Course(_decline(-10, 1, 0.72), gases=(0.7 * _MINUTE,)),
    15: Course(_decline(-12, 3, 0.71), gases=(3 * _MINUTE,)),
    22: Course(_decline(-9, 3, 0.77), gases=(8 * _MINUTE,)),
    # Off colour, and hard to call.
    2: Course(_decline(-18, -3, 0.66)),
    13: Course(_decline(-12, -2, 0.7), artefact=-6),
    16: Course(_decline(-8, -1, 0.3)),
    # Treated, and recovering.
    9: Course(((-34, 0), (-22, 0.9), (-16, 0.8), (-6, 0.05), (0, 0)), gases=(-23, -17)),
    # In theatre: one is back in a moment, the other not for hours.
    6: Course(away=(-7.5, 1.5 * _MINUTE)),
    17: Course(away=(-8.5, 3)),
    # Later in the shift.
    1: Course(_decline(0, 5, 0.9), gases=(3,)),
    20: Course(_decline(3, 12, 1.0), gases=(8, 12)),
}


def simulated_patients(beds: int = 24) -> list[Patient]:
    random = Random(24)
    return [
        Patient(
            bed,
            age=random.randint(34, 86),
            sex=random.choice(["female", "male"]),
            admitted_at=-random.uniform(36, 46) if bed in _COURSES else -random.uniform(9, 60),
            course=_COURSES.get(bed, Course()),
        )
        for bed in range(1, beds + 1)
    ]
