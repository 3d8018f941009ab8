"""The named quantities that the hazard's curves are drawn over.

A name is `kind:subject`.

| Kind | Subject | Value |
|---|---|---|
| `now` | signal | present value |
| `history1`, `history2`... | signal | weighted history at that rate |
| `trend1`, `trend2`... | signal | present value less that history |
| `contrast` | `a/b` | present value of a less that of b |
| `peak`, `trough` | signal | present value, plus the fading excess of a recent extreme |
| `lapse` | signal | hours since it was measured; for a vital sign, less the first |
| `recent_count`, `daily_count` | signal | fading count of the hours in which it was measured |
| `swing` | signal | `peak` less `trough` |
| `step`, `variability` | signal | the last change, and the usual size of a change |
| `latest_high`, `worst_low`... | signal | a view of its departures; see `departures` |
| `clock` | `admission`, `record` | hours since admission, or since the first reading if later |
| `clock` | `stay` | hours since admission, which the record's length never stands in for |
| `covariate` | covariate | its value |
| `milestone` | milestone | log(1 + hours since it), or 0 until it happens |

Signals are on their latent scale. The kinds down to `trough` are Gaussian under the posterior.
A departure is as charted, with the posterior's spread around it.
"""

import math
from collections.abc import Sequence

import numpy as np

from model.errors import InputError
from model.hazard import departures
from model.longitudinal import tallies
from model.longitudinal.parameters import Longitudinal
from model.longitudinal.tracking import Posterior
from model.numerics.arrays import Floats
from model.readings.signals import CATALOGUE
from model.readings.stay import Stay

CLOCK = "clock:admission"
RECORD_CLOCK = "clock:record"
STAY_CLOCK = "clock:stay"
CLOCK_NAME = "hours_since_admission"
TALLY_KINDS = (
    "lapse",
    "recent_count",
    "daily_count",
    "variability",
    "peak",
    "trough",
    "step",
    "swing",
)
LONGEST_LAPSE_HOURS = 48.0
NEVER_MEASURED = 72.0


def kind_of(name: str) -> str:
    return name.partition(":")[0]


def subjects_of(name: str) -> list[str]:
    """The signals or covariates that share the credit for an input."""
    kind, _, subject = name.partition(":")
    if kind == "clock":
        return [CLOCK_NAME]
    return subject.split("/") if kind == "contrast" else [subject]


def hours_since_admission(stay: Stay, time: Floats) -> Floats:
    """NaN where the admission is unknown, or still to come."""
    hours = time - (np.nan if stay.admitted_at is None else stay.admitted_at)
    return np.where(hours >= 0, hours, np.nan)


class Inputs:
    """Computes a list of inputs.

    A Gaussian input is entry `plus` of the posterior, less entry `minus` unless that is −1, plus
    any known tally. For any other input `plus` is −1.
    """

    def __init__(self, names: Sequence[str], model: Longitudinal) -> None:
        self.names = tuple(names)
        self.plus, self.minus, self._tally = np.full((3, len(names)), -1)
        self._view = np.full(len(names), -1)
        self._facts: list[tuple[int, str, str]] = []
        signals = len(model.signals)
        layers = {str(layer + 1): layer + 1 for layer in range(len(model.history_rates))}
        for i, name in enumerate(names):
            kind, subjects = kind_of(name), subjects_of(name)
            if name in (CLOCK, RECORD_CLOCK, STAY_CLOCK) or kind in ("covariate", "milestone"):
                self._facts.append((i, name if kind == "clock" else kind, subjects[0]))
                continue
            if not set(subjects) <= set(model.signals):
                raise InputError(f"The input {name} needs a signal that the model does not have.")
            d = model.signals.index(subjects[0])
            if kind in TALLY_KINDS:
                self._tally[i] = TALLY_KINDS.index(kind) * signals + d
                self.plus[i] = d if kind in ("peak", "trough") else -1
            elif kind in departures.KINDS and model.normal:
                self._view[i] = departures.KINDS.index(kind) * signals + d
                # An FiO2 is a setting, and known. So is an extreme that is past.
                if kind.startswith(("latest", "fresh")) and subjects[0] != "fio2":
                    self.plus[i] = d
                elif kind.startswith(("recent", "usual")) and subjects[0] != "fio2":
                    self.plus[i] = len(layers) * signals + d
            elif kind == "now":
                self.plus[i] = d
            elif kind == "contrast" and len(subjects) == 2:
                self.plus[i], self.minus[i] = d, model.signals.index(subjects[1])
            elif kind.startswith("history") and kind[7:] in layers:
                self.plus[i] = layers[kind[7:]] * signals + d
            elif kind.startswith("trend") and kind[5:] in layers:
                self.plus[i], self.minus[i] = d, layers[kind[5:]] * signals + d
            else:
                raise InputError(f"The input {name} is of no known kind.")
        self.gaussian = np.flatnonzero(self.plus >= 0)
        self._is_gaussian = (self.plus >= 0).astype(float)
        self._differences = np.flatnonzero(self.minus >= 0)
        self._grace = np.array([float(CATALOGUE[name].vital) for name in model.signals])
        self.charted = self._view >= 0
        self._departures = departures.Departures(model) if self.charted.any() else None
        self._tallied = np.flatnonzero(self._tally >= 0)

        # The model's signals and then the other subjects, and each one's share of each input.
        self.subjects = tuple(dict.fromkeys([*model.signals, *(fact[2] for fact in self._facts)]))
        self.credit = np.zeros((len(names), len(self.subjects)))
        for i, name in enumerate(names):
            for subject in subjects_of(name):
                self.credit[i, self.subjects.index(subject)] += 1 / len(subjects_of(name))

    def at(self, posterior: Posterior, stay: Stay) -> tuple[Floats, Floats]:
        """Each input's centre and spread, [T, I].

        A spread of 0 means that it is known. An unknown covariate or admission time has spread 1,
        which scales the hazard's own rule for it; its centre is then the part that is known.
        """
        mean, covariance = posterior.mean, posterior.covariance
        variance = covariance.diagonal(axis1=1, axis2=2).take(self.plus, axis=1) * self._is_gaussian
        centre = mean.take(self.plus, axis=1) * self._is_gaussian
        if len(own := self._differences):
            plus, minus = self.plus[own], self.minus[own]
            centre[:, own] -= mean[:, minus]
            variance[:, own] += covariance[:, minus, minus] - 2 * covariance[:, plus, minus]
        spread = np.sqrt(np.maximum(variance, 0.0))
        if len(self._tallied):
            tallied = _tally_values(posterior, self._grace)
            centre[:, self._tallied] += tallied[:, self._tally[self._tallied]]
        if self._departures:
            views = self._departures.at(posterior.points, posterior.elapsed)
            centre = np.where(self.charted, views.take(self._view, axis=1), centre)

        admitted = hours_since_admission(stay, posterior.time)
        for i, kind, subject in self._facts:
            if kind == "milestone":
                since = posterior.time - stay.milestones.get(subject, np.inf)
                centre[:, i] = np.log1p(np.maximum(since, 0.0))
            elif kind == RECORD_CLOCK:  # A result from before admission does not start it.
                centre[:, i] = np.fmin(posterior.elapsed, admitted)
            elif kind == CLOCK:
                spread[:, i] = np.isnan(admitted)
                centre[:, i] = np.where(np.isnan(admitted), posterior.elapsed, admitted)
            elif kind == STAY_CLOCK:
                centre[:, i], spread[:, i] = np.fmax(admitted, 0.0), np.isnan(admitted)
            elif math.isfinite(value := stay.covariates.get(subject, np.nan)):
                centre[:, i] = value
            else:
                spread[:, i] = 1.0
        return centre, spread

    def after(self, posterior: Posterior, centre: Floats, results: Floats) -> Floats:
        """[R, I]: `centre`, of one time, were each row of `results` [R, D] charted just then."""
        if not self._departures:
            return centre.repeat(len(results), axis=0)
        views = self._departures.after(posterior.points, posterior.elapsed.item(), results)
        return np.where(self.charted, views.take(self._view, axis=1), centre)


def _tally_values(posterior: Posterior, grace: Floats) -> Floats:
    # With hourly charting a vital sign's age runs from 0 to 1 h, which must make no difference.
    age = posterior.elapsed[:, None] - posterior.tallies[:, tallies.LAST_TIME]
    lapse = np.maximum(age - grace, 0.0)
    extremes = posterior.tallies[:, [tallies.PEAK, tallies.TROUGH]]
    excess = extremes - posterior.tallies[:, [tallies.ESTIMATE]]
    above, below = excess.swapaxes(0, 1) * np.exp(-lapse / tallies.EXTREME_HOURS)
    return np.hstack(
        [
            np.where(np.isinf(lapse), NEVER_MEASURED, np.minimum(lapse, LONGEST_LAPSE_HOURS)),
            posterior.tallies[:, tallies.RECENT_COUNT] * np.exp(-lapse / tallies.RECENT_HOURS),
            posterior.tallies[:, tallies.DAILY_COUNT] * np.exp(-lapse / tallies.DAILY_HOURS),
            posterior.tallies[:, tallies.VARIABILITY],
            above,
            below,
            posterior.tallies[:, tallies.STEP],
            above - below,
        ]
    )
