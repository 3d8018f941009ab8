"""The ward board: who needs attention, most urgent first."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from sqlalchemy import ColumnElement, Connection, Row, Select, and_, case, func, or_, select, text

from app.alerts.lifecycle import Status
from app.alerts.records import Interval
from app.alerts.silence import is_silent, silenced_wards
from app.scoring.scores import unpack
from app.scoring.staleness import is_owed
from app.services import Services
from app.settings import Settings
from app.store.models import active_bundle, get_bundle
from app.store.reach import Reach
from app.store.tables.alerts import alerts
from app.store.tables.core import overall_decision, patients, risks, stays
from app.store.times import utc_now
from app.store.wards import HOURS_BETWEEN_VITALS, ward_setting
from app.wording.factors import NOTABLE, factors_of_reply, leading
from app.wording.phrases import Direction
from model.policy import Decision
from model.prediction.assessment import Suggestion

if TYPE_CHECKING:
    from model.bundles.bundle import Bundle

PAGE_SIZE = 100

# Every reading leaves its score behind for an instant. Flagging that would teach staff to ignore
# the flag, so the pages allow a little longer than the API's `stale` does.
_PATIENCE = timedelta(seconds=15)
_TRAIL_POINTS = 12
_TREND_POINTS = 6
_TREND_RATIO = 1.25
# The row of a patient with no alert stays quiet, unless a factor adds a quarter to the hazard.
_WORTH_A_WORD = math.log(1.25)

_JOINED = (
    stays.join(patients)
    .outerjoin(risks)
    .outerjoin(alerts, and_(alerts.c.stay_id == stays.c.id, alerts.c.closed_at.is_(None)))
)
_UNANSWERED = and_(alerts.c.status == "open", ~alerts.c.silent)
_URGENCY = case(
    (_UNANSWERED, 0),
    (overall_decision == "alert", 1),
    (overall_decision == "no_alert", 3),
    else_=2,
)
_SEVERITY = func.coalesce(risks.c.severity, risks.c.mean)
# The present model's risk at each of the last half hours.
_TRAILS = text("""
    SELECT r.stay_id, (
        SELECT median FROM assessments a
        WHERE a.stay_id = r.stay_id AND a.model_id = r.model_id
          AND a.as_of <= mark AND a.as_of > mark - interval '1 hour'
        ORDER BY a.as_of DESC LIMIT 1)
    FROM risks r, generate_series(:points - 1, 0, -1) AS back, LATERAL (
        SELECT date_bin('30 minutes', r.as_of, 'epoch') - back * interval '30 minutes') AS m(mark)
    WHERE r.stay_id = ANY(:stay_ids) ORDER BY back DESC
""")


@dataclass(frozen=True)
class Bed:
    """One patient at a glance. `decision` is None until the first score."""

    stay_id: int
    patient_id: str
    ward: str | None
    bed: str | None
    age: float | None
    sex: str | None
    admitted_at: datetime | None
    discharged_at: datetime | None
    ended: bool
    last_vital_at: datetime | None
    silent: bool
    stale: bool
    alert_status: Status | None
    unanswered: bool
    bundle: Bundle
    as_of: datetime | None
    decision: Decision | None
    reason: str | None
    risk: Interval | None
    unobserved: bool
    trail: list[float | None]
    factors: list[str]
    measure_next: list[Suggestion]

    @property
    def trend(self) -> Direction | None:
        """Against three hours ago, or as far back as there is a score."""
        earlier = next(filter(None, self.trail[-_TREND_POINTS - 1 : -1]), None)
        if not (self.risk and earlier):
            return None
        ratio = self.risk.median / earlier
        if ratio > _TREND_RATIO:
            return "rising"
        return "falling" if ratio < 1 / _TREND_RATIO else "steady"


@dataclass(frozen=True)
class Board:
    """`counts` covers every page: `total`, `unanswered`, `stale`, `unscored` and each decision."""

    beds: list[Bed]
    counts: dict[str, int]
    page: int
    pages: int
    bundle: Bundle
    silenced: set[str]


def read_board(
    services: Services,
    reach: Reach,
    ward: str | None = None,
    search: str | None = None,
    page: int = 1,
) -> Board:
    conditions = [stays.c.status == "open", reach.condition]
    if ward:
        conditions.append(stays.c.ward == ward)
    if search:
        columns = (patients.c.id, stays.c.bed)
        conditions.append(or_(*(each.icontains(search, autoescape=True) for each in columns)))
    kinds = {
        "unanswered": _UNANSWERED,
        "stale": is_marked_stale(services.settings),
        "unscored": risks.c.decision.is_(None),
        **{name: overall_decision == name for name in ("alert", "abstain", "no_alert")},
    }
    tallies = (func.count().filter(kind).label(name) for name, kind in kinds.items())
    tally = select(func.count().label("total"), *tallies).select_from(_JOINED).where(*conditions)
    with services.autocommit.connect() as connection:
        counts = connection.execute(tally).one()._asdict()
        pages = max(1, -(-counts["total"] // PAGE_SIZE))
        page = min(page, pages)
        chosen = (
            _beds(services.settings)
            .where(*conditions)
            .order_by(_URGENCY, _SEVERITY.desc().nulls_first(), stays.c.id)
            .limit(PAGE_SIZE)
            .offset((page - 1) * PAGE_SIZE)
        )
        silenced = silenced_wards(connection)
        beds = _read(connection, chosen, silenced)
        shown = set(filter(reach.has_ward, silenced))
        return Board(beds, counts, page, pages, active_bundle(connection), shown)


def read_bed(connection: Connection, settings: Settings, stay_id: int) -> Bed:
    chosen = _beds(settings).where(stays.c.id == stay_id)
    (bed,) = _read(connection, chosen, silenced_wards(connection))
    return bed


def ward_names(connection: Connection, reach: Reach) -> list[str]:
    named = select(stays.c.ward).where(stays.c.status == "open", stays.c.ward.is_not(None))
    return list(connection.scalars(named.where(reach.condition).distinct().order_by(stays.c.ward)))


def is_marked_stale(settings: Settings) -> ColumnElement[bool]:
    """Whether a stay's score is late by more than scoring takes."""
    late = func.now() - _PATIENCE
    aged = stays.c.scored_at < late - timedelta(seconds=settings.rescore_seconds)
    owed = and_(is_owed, stays.c.owed_since < late)
    return func.coalesce(and_(stays.c.status == "open", or_(owed, aged)), False)


def _beds(settings: Settings) -> Select[Any]:
    facts = ("ward", "bed", "age", "sex", "admitted_at", "discharged_at", "last_vital_at")
    score = ("model_id", "as_of", "lower", "median", "upper")
    return select(
        stays.c.id,
        patients.c.id.label("patient_id"),
        *stays.c[facts],
        *risks.c[score],
        risks.c.document,
        overall_decision.label("decision"),
        ward_setting("profile", stays.c.ward),
        (stays.c.status != "open").label("ended"),
        alerts.c.status.label("alert_status"),
        func.coalesce(_UNANSWERED, False).label("unanswered"),
        is_marked_stale(settings).label("stale"),
    ).select_from(_JOINED)


def _read(connection: Connection, chosen: Select[Any], silenced: set[str]) -> list[Bed]:
    rows = connection.execute(chosen).all()
    trails = defaultdict(list)
    wanted = {"stay_ids": [row.id for row in rows], "points": _TRAIL_POINTS}
    for stay_id, median in connection.execute(_TRAILS, wanted):
        trails[stay_id].append(median)
    bundles = {
        model_id: get_bundle(connection, model_id) if model_id else active_bundle(connection)
        for model_id in {row.model_id for row in rows}
    }
    return [_bed(row, bundles[row.model_id], trails[row.id], silenced) for row in rows]


def _bed(row: Row[Any], bundle: Bundle, trail: list[float | None], silenced: set[str]) -> Bed:
    document = unpack(row.document) if row.document else None
    reply = document["events"][0] if document else {}
    hours = max(bundle.policy.max_silence_hours, HOURS_BETWEEN_VITALS[row.profile])
    watched_since = (row.as_of or utc_now()) - timedelta(hours=hours)
    least = _WORTH_A_WORD if row.decision == "no_alert" else NOTABLE
    raising = [each for each in reply.get("contributions", []) if each["log_hazard"] >= least]
    fields = {name: value for name, value in row._asdict().items() if name in Bed.__annotations__}
    return Bed(
        **fields,
        stay_id=row.id,
        silent=is_silent(row.ward, silenced),
        bundle=bundle,
        reason=document["overall"]["reason"] if document else None,
        risk=None if row.median is None else Interval(**row._asdict()),
        unobserved=row.decision == "abstain"
        and (row.last_vital_at is None or row.last_vital_at < watched_since),
        trail=[*trail, row.median],
        factors=leading(factors_of_reply(raising, row.as_of)),
        measure_next=[Suggestion(**each) for each in reply.get("measure_next", [])],
    )
