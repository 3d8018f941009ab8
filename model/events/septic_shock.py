"""Organ failure, treatment and septic shock in one stay, after Henry et al. (2015)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from model.events.outcome import Outcome
from model.numerics.arrays import Bools, Floats

CARRY_HOURS = 24.0
HYPOTENSION_MMHG = 90.0
HYPOTENSION_HOURS = 0.5
BOLUS_ML = 500.0
# Times are whole seconds, held as hours.
_SLACK = 1e-6


@dataclass(frozen=True)
class Chart:
    """Each concept's ascending times, in hours since ICU admission, and its values."""

    events: Mapping[str, tuple[Floats, Floats]]

    def series(self, name: str) -> tuple[Floats, Floats]:
        return self.events.get(name, (np.empty(0), np.empty(0)))

    def first(self, name: str) -> float:
        return float(self.series(name)[0].min(initial=np.inf))

    def has(self, name: str) -> bool:
        return self.first(name) < np.inf

    def has_in_this_admission(self, diagnosis: str) -> bool:
        return bool((self.series(diagnosis)[0] > 0).any())

    def latest(self, name: str, at: Floats, within: float = CARRY_HOURS) -> Floats:
        """The value carried forward to each time; NaN, which meets no criterion, if none is."""
        time, value = self.series(name)
        row = np.searchsorted(time, at, side="right")
        fresh = at - np.append(-np.inf, time)[row] <= within
        return np.where(fresh, np.append(np.nan, value)[row], np.nan)

    def total(self, name: str, at: Floats, hours: float) -> Floats:
        """The sum of the values in the `hours` up to each time."""
        time, value = self.series(name)
        running = np.append(0.0, np.nancumsum(value))
        until, since = (np.searchsorted(time, edge + _SLACK) for edge in (at, at - hours))
        return running[until] - running[since]


def organ_failure_time(chart: Chart) -> float:
    """When any criterion is first met; infinite if none ever is."""

    def when(name: str, above: float = np.inf, below: float = -np.inf) -> Floats:
        time, value = chart.series(name)
        return time[(value > above) | (value < below)]

    gas_time, pao2 = chart.series("pao2")
    oxygenation = 100 * pao2 / chart.latest("fio2", gas_time)
    times = [
        when("systolic_bp", below=HYPOTENSION_MMHG),
        when("lactate", above=2.0),
        when("platelets", below=100.0),
        when("inr", above=1.5),
        gas_time[oxygenation < (200 if chart.has_in_this_admission("pneumonia") else 250)],
        _oliguria_times(chart),
    ]
    if not chart.has("kidney_disease"):
        times.append(when("creatinine", above=2.0))
    if not chart.has("liver_disease"):
        times.append(when("bilirubin", above=2.0))
    return float(np.concatenate(times).min(initial=np.inf))


def shock_outcome(chart: Chart, hours: float) -> Outcome:
    """Treatment hides when shock would have begun: between it and the shock seen, or after it."""
    failure = organ_failure_time(chart)

    def first_in_severe_sepsis(times: Floats) -> float:
        if not chart.has_in_this_admission("infection"):
            return np.inf
        met = (times >= max(failure, 0.0)) & _has_sirs(chart, times)
        return float(times[met].min(initial=np.inf))

    hypotensive = _sustained_hypotension_times(chart)
    shock = first_in_severe_sepsis(hypotensive[_is_resuscitated(chart, hypotensive)])
    treated = first_in_severe_sepsis(np.append(_bolus_times(chart), chart.series("vasopressor")[0]))
    if shock == np.inf:
        return Outcome("right", min(treated, hours), np.inf)
    return (
        Outcome("interval", treated, shock)
        if treated < shock
        else Outcome("observed", shock, shock)
    )


def _has_sirs(chart: Chart, at: Floats) -> Bools:
    temperature, wbc = chart.latest("temperature", at), chart.latest("wbc", at)
    criteria = [
        (temperature > 38) | (temperature < 36),
        chart.latest("heart_rate", at) > 90,
        (chart.latest("respiratory_rate", at) > 20) | (chart.latest("paco2", at) < 32),
        (wbc > 12) | (wbc < 4),
    ]
    return np.sum(criteria, axis=0) >= 2


def _is_resuscitated(chart: Chart, at: Floats) -> Bools:
    volume = chart.total("resuscitation_fluid", at, 24) + chart.total("other_fluid", at, 24)
    return (volume >= 1200) | (volume >= 20 * chart.latest("weight", at, np.inf))


def _oliguria_times(chart: Chart) -> Floats:
    """Under 0.5 mL/kg in two hours, counted once charting has run for that long."""
    time = chart.series("urine_output")[0]
    time = time[time >= chart.first("urine_output") + 2 - _SLACK]
    scant = chart.total("urine_output", time, 2) < 0.5 * chart.latest("weight", time, np.inf)
    return time[scant & _is_resuscitated(chart, time)]


def _sustained_hypotension_times(chart: Chart) -> Floats:
    """The readings in each unbroken run of low pressures that spans half an hour."""
    time, pressure = chart.series("systolic_bp")
    # Where cuff and line share a time, both must be low.
    time, row = np.unique(time, return_inverse=True)
    low = np.bincount(row, pressure >= HYPOTENSION_MMHG, len(time)) == 0
    edges = np.flatnonzero(np.diff(low, prepend=False, append=False))
    runs = [time[first:stop] for first, stop in edges.reshape(-1, 2)]
    sustained = [run for run in runs if run[-1] - run[0] >= HYPOTENSION_HOURS - _SLACK]
    return np.concatenate([np.empty(0), *sustained])


def _bolus_times(chart: Chart) -> Floats:
    """Starts of 500 mL or more, pushed or run at 500 mL/h or faster. Pumps log 499.99."""
    start, rate = chart.series("resuscitation_start")
    # MIMIC records a push with no rate, as lasting one minute.
    pushed = chart.total("resuscitation_fluid", start + 1 / 60, 1 / 60)
    infused = chart.total("resuscitation_fluid", start + 2, 2)
    volume = np.where(np.isnan(rate), pushed, np.where(rate >= BOLUS_ML - 1, infused, 0))
    return start[volume >= BOLUS_ML - 1]
