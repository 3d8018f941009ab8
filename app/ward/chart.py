"""A patient's chart: each risk over time and ahead, NEWS2, and each signal with its fit."""

from __future__ import annotations

import math
from datetime import datetime
from itertools import compress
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
from app.wording.phrases import direction
from model.numerics.arrays import Bools, Floats
from model.policy import DECISIONS, Decision
from model.prediction.assessment import RiskSeries, SignalCurve
from model.readings.charted import Charted
from model.readings.normal import NORMAL
from model.readings.signals import CATALOGUE, CODES, SIGNALS, Signal, with_sources
from model.readings.stay import Readings, Stay
from model.rules.latest import latest_of_each
from model.rules.news2 import news2_series

if TYPE_CHECKING:
    from model.bundles.bundle import Bundle
    from model.bundles.parts import EventModel

DEFAULT_HOURS = 48
OUTLOOK_HOURS = 48
_POINTS = 97


class BandPoint(Interval):
    time: datetime


class RiskPoint(BandPoint):
    decision: Decision
    no_recent_vitals: bool
    unjudged: bool = Field(description="True where the patient is outside the model's scope.")
    present: bool


class News2Point(BaseModel):
    time: datetime
    score: int | None = Field(description="Null for a child, and with no recent vital signs.")


class OutlookPoint(Interval):
    horizon_hours: float


class ChartReading(BaseModel):
    time: datetime
    value: float
    outlier: bool = Field(description="Far from the fit, and from the readings on either side.")


class SignalChart(BaseModel):
    signal: str
    label: str
    unit: str
    used: bool = Field(description="False for a signal that the model does not use.")
    readings: list[ChartReading] = Field(description="Those in the window, or else the last one.")
    fit: list[BandPoint] = Field(description="The smoothed value and its 90% band.")


class EventChart(BaseModel):
    event: str
    horizon_hours: float
    history: list[RiskPoint] = Field(
        description="Recalculated by the active model, each point from the data known by then."
    )
    outlook: list[OutlookPoint] = Field(description="The risk within each horizon, from `as_of`.")
    factors: list[Factor]


class Chart(EventChart):
    """The figures at the top are those of the model's first event."""

    patient_id: str
    as_of: datetime = Field(description="Now, or the end of a stay that is over.")
    ended: bool
    since: datetime
    model: str
    events: list[EventChart]
    news2: list[News2Point]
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
    times = np.unique(np.linspace(start, end, _POINTS if len(known) else 0))
    try:
        if is_set_aside(services, row.id, bundle.id):
            raise ArithmeticError
        events = _events(bundle, stay, times, end)
        # The curves span the stay, and the window needs its share of their points.
        points = _POINTS * min(math.ceil((end - first) / hours) or 1, 20)
        curves = {curve.signal: curve for curve in signal_curves(bundle, stay, end, points)}
    except ArithmeticError:
        # The risk reply says that the fit failed. The measurements are still worth showing.
        events, curves = [_event(event, [], [], []) for event in bundle.events], {}
    scores = news2_series(stay, times, row.spo2_scale or 1).score.tolist()
    measured = [signal for signal in SIGNALS if CODES[signal.name] in known.signal]
    return Chart(
        **dict(events[0]),
        patient_id=row.patient_id,
        as_of=as_of,
        ended=row.status != "open",
        since=from_hours(start),
        model=bundle.id,
        events=events,
        news2=[
            News2Point(time=from_hours(time), score=None if math.isnan(score) else int(score))
            for time, score in zip(times.tolist(), scores, strict=True)
        ],
        signals=[_signal(each, bundle, known, curves.get(each.name), start) for each in measured],
    )


def _events(bundle: Bundle, stay: Stay, times: Floats, at: float) -> list[EventChart]:
    from model.prediction.assess import assess_events, event_series

    histories = [_history(s) for s in event_series(bundle, stay, times)] if len(times) else None
    charted = latest_of_each(stay.readings)
    worst, events = worse_before(stay.readings, at), []
    for place, found in enumerate(assess_events(bundle, stay, at)):
        event = bundle.events[place]
        hazard, horizons = found.log_hazard, range(1, OUTLOOK_HOURS + 1)
        risks = bundle.outlook.risks_within(place, hazard.mean, hazard.sd, horizons)
        outlook = [
            OutlookPoint(horizon_hours=hours, lower=lower, median=median, upper=upper)
            for hours, (lower, median, upper, _) in zip(horizons, risks.T.tolist(), strict=True)
        ]
        history = histories[place] if histories else []
        events.append(_event(event, history, outlook, factors_of(found, charted, worst)))
    return events


def _event(
    event: EventModel, history: list[RiskPoint], outlook: list[OutlookPoint], factors: list[Factor]
) -> EventChart:
    return EventChart(
        event=event.name,
        horizon_hours=event.policy.horizon_hours,
        history=history,
        outlook=outlook,
        factors=factors,
    )


def _history(series: RiskSeries) -> list[RiskPoint]:
    return [
        RiskPoint(
            time=from_hours(time),
            lower=series.lower[index],
            median=series.median[index],
            upper=series.upper[index],
            decision=DECISIONS[series.decision[index]],
            no_recent_vitals=bool(series.silent[index]),
            unjudged=bool(series.unjudged[index]),
            present=bool(series.present[index]),
        )
        for index, time in enumerate(series.time.tolist())
    ]


def worse_before(readings: Readings, at: float) -> dict[str, tuple[float, float]]:
    """The time and value of the last day's worst reading, for signals that are much better now."""
    charted, worst = latest_of_each(readings), {}
    for name in charted.keys() & NORMAL.keys():
        own, latest = Charted.of(readings, name), charted[name][1]
        departure = np.abs(own.value - np.clip(own.value, *NORMAL[name]))
        counted = np.where((own.time >= at - 24) & ~_stands_alone(own.value, name), departure, 0)
        row = counted.argmax()
        value = own.value[row].item()
        if counted[row] > 2 * departure[-1] and direction(name, latest, latest - value) != "steady":
            worst[name] = own.time[row].item(), value
    return worst


def _stands_alone(values: Floats, signal: str) -> Bools:
    """The vital signs whose two neighbours are much nearer to each other than to them."""
    alone = np.zeros(len(values), bool)
    if CATALOGUE[signal].vital:
        steps = np.abs(np.diff(values))
        alone[1:-1] = np.minimum(steps[:-1], steps[1:]) > 2 * np.abs(values[2:] - values[:-2])
    return alone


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
    # However far from the fit, a reading that the next bears out, or may yet, is the patient's.
    alone = _stands_alone(np.array([value for _, value in points]), signal.name)
    outliers &= set(compress(points, alone))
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
