"""A patient's chart: the risk over time and ahead, its factors, and each signal with its fit."""

from __future__ import annotations

import math
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel, Field

from app.alerts.records import Interval
from app.scoring.attempts import is_set_aside
from app.services import Services
from app.store.models import active_bundle
from app.store.patients import find_stay
from app.store.readings import load_stay
from app.store.times import from_hours, to_hours, utc_now
from app.wording.factors import Factor, factors_of
from model.policy import DECISIONS, Decision
from model.prediction.assessment import SignalCurve
from model.readings.signals import CODES, SIGNALS, Signal, with_sources
from model.readings.stay import Readings, Stay
from model.rules.latest import latest_of_each

if TYPE_CHECKING:
    from model.bundles.bundle import Bundle

DEFAULT_HOURS = 48
OUTLOOK_HOURS = 48
_POINTS = 97


class BandPoint(Interval):
    time: datetime


class RiskPoint(BandPoint):
    decision: Decision
    no_recent_vitals: bool


class OutlookPoint(Interval):
    horizon_hours: float


class ChartReading(BaseModel):
    time: datetime
    value: float
    outlier: bool


class SignalChart(BaseModel):
    signal: str
    label: str
    unit: str
    used: bool = Field(description="False for a signal that the model does not use.")
    readings: list[ChartReading] = Field(description="Those in the window, or else the last one.")
    fit: list[BandPoint] = Field(description="The smoothed value and its 90% band.")


class Chart(BaseModel):
    patient_id: str
    as_of: datetime = Field(description="Now, or the end of a stay that is over.")
    ended: bool
    since: datetime
    model: str
    event: str
    horizon_hours: float
    history: list[RiskPoint] = Field(
        description="Recalculated by the active model, each point from the data known by then."
    )
    outlook: list[OutlookPoint] = Field(description="The risk within each horizon, from `as_of`.")
    factors: list[Factor]
    signals: list[SignalChart]


def read_chart(services: Services, patient_id: str, hours: float = DEFAULT_HOURS) -> Chart:
    # The compiled model is slow to load, so an API process leaves it until a chart is wanted.
    from model.prediction.curves import signal_curves

    with services.autocommit.connect() as connection:
        row = find_stay(connection, patient_id)
        as_of = min(utc_now(), row.discharged_at or utc_now())
        stay = load_stay(connection, row, as_of)
        bundle = active_bundle(connection)
    end = to_hours(as_of)
    known = stay.readings.known_at(end)
    first = float(known.time.min(initial=end))
    start = max(first, end - hours)
    try:
        if is_set_aside(services, row.id, bundle.id):
            raise ArithmeticError
        history = _history(bundle, stay, start, end) if len(known) else []
        outlook, factors = _present(bundle, stay, end)
        # The curves span the stay, and the window needs its share of their points.
        points = _POINTS * min(math.ceil((end - first) / hours) or 1, 20)
        curves = {curve.signal: curve for curve in signal_curves(bundle, stay, end, points)}
    except ArithmeticError:
        # The risk reply says that the fit failed. The measurements are still worth showing.
        history, outlook, factors, curves = [], [], [], {}
    measured = [signal for signal in SIGNALS if CODES[signal.name] in known.signal]
    return Chart(
        patient_id=row.patient_id,
        as_of=as_of,
        ended=row.status != "open",
        since=from_hours(start),
        model=bundle.id,
        event=bundle.event,
        horizon_hours=bundle.policy.horizon_hours,
        history=history,
        outlook=outlook,
        factors=factors,
        signals=[_signal(each, bundle, known, curves.get(each.name), start) for each in measured],
    )


def _history(bundle: Bundle, stay: Stay, start: float, end: float) -> list[RiskPoint]:
    from model.prediction.assess import risk_series

    series = risk_series(bundle, stay, np.unique(np.linspace(start, end, _POINTS)))
    return [
        RiskPoint(
            time=from_hours(time),
            lower=series.lower[index],
            median=series.median[index],
            upper=series.upper[index],
            decision=DECISIONS[series.decision[index]],
            no_recent_vitals=bool(series.silent[index]),
        )
        for index, time in enumerate(series.time.tolist())
    ]


def _present(bundle: Bundle, stay: Stay, at: float) -> tuple[list[OutlookPoint], list[Factor]]:
    from model.prediction.assess import assess, risk_within

    assessment = assess(bundle, stay, at)
    outlook = [
        OutlookPoint(horizon_hours=h, **asdict(risk_within(bundle, assessment.log_hazard, h)))
        for h in range(1, OUTLOOK_HOURS + 1)
    ]
    return outlook, factors_of(assessment, latest_of_each(stay.readings))


def _signal(
    signal: Signal, bundle: Bundle, known: Readings, curve: SignalCurve | None, start: float
) -> SignalChart:
    own = known.select(known.signal == CODES[signal.name])
    outliers, fit = set(), []
    if curve:
        pairs = zip(curve.reading_time, curve.reading_value, curve.outlier, strict=True)
        outliers = {(time, value) for time, value, outlier in pairs if outlier}
        band = zip(curve.time.tolist(), curve.lower, curve.median, curve.upper, strict=True)
        fit = [
            BandPoint(time=from_hours(time), lower=lower, median=median, upper=upper)
            for time, lower, median, upper in band
            if time >= start
        ]
    points = sorted(zip(own.time.tolist(), own.value.tolist(), strict=True))
    return SignalChart(
        signal=signal.name,
        label=signal.label,
        unit=signal.unit,
        used=signal.name in with_sources(bundle.signals),
        readings=[
            ChartReading(time=from_hours(time), value=value, outlier=(time, value) in outliers)
            for time, value in [point for point in points if point[0] >= start] or points[-1:]
        ],
        fit=fit,
    )
