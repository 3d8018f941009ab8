"""Stores assessments. Of two workers that scored one stay, only the one with news is heard."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import orjson
import structlog
from sqlalchemy import Connection, Row, text

from app.alerts import tracking
from app.alerts.triggers import Scored
from app.observability import metrics
from app.scoring import checkpoints
from app.scoring.scores import LEADING_FACTORS, Score, pack
from app.scoring.verdicts import Verdict
from app.services import Services
from app.store.history import RISK, event_columns
from app.store.models import factor_names
from app.store.times import from_hours

CHANNEL = "wardwatch_scored"
# A notification holds 8,000 bytes.
_IDS_PER_NOTICE = 300

log = structlog.get_logger()

_SHARED = (
    *("as_of", "scored_at", "data_version", "model_id", "decision", "reason", "overall", "causes"),
    *(*RISK, "log_hazard_mean", "log_hazard_sd"),
)
_NAMES, _VALUES = ", ".join(_SHARED), ", ".join(f":{name}" for name in _SHARED)
_LATEST = (*_SHARED, "leading_factors", "document", "severity", "glance")

_LOCK = text("""
    SELECT stays.id, patients.id AS patient_id, status, ward, last_vital_at,
           data_version, scored_version, scored_at, changed_from
    FROM stays JOIN patients ON key = patient_key
    WHERE stays.id = ANY(CAST(:ids AS bigint[])) AND ends_at IS NULL AND status <> 'void'
    ORDER BY stays.id FOR NO KEY UPDATE OF stays
""")
_APPEND = text(f"""
    INSERT INTO assessments (
        stay_id, {_NAMES}, shadow, news2,
        contributions, event_states, other_risks, other_contributions)
    VALUES (
        :stay_id, {_VALUES}, :shadow, :news2, CAST(:contributions AS real[]),
        CAST(:event_states AS smallint[]), CAST(:other_risks AS real[]), :other_contributions)
""")
_PUBLISH = text(f"""
    INSERT INTO risks (stay_id, {", ".join(_LATEST)})
    VALUES (
        :stay_id, {_VALUES}, CAST(:leading_factors AS jsonb), :document, :severity,
        CAST(:glance AS json))
    ON CONFLICT (stay_id) DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in _LATEST)}
""")
# Data that came in during the fit leaves the stay owed, and `changed_from` as it is.
_SETTLE = text("""
    WITH done AS (
        SELECT * FROM unnest(
            CAST(:ids AS bigint[]), CAST(:versions AS bigint[]),
            CAST(:read_at AS timestamptz[]), CAST(:scored_at AS timestamptz[]),
            CAST(:recheck_at AS timestamptz[])
        ) AS done (id, version, read_at, scored_at, recheck_at)
    )
    UPDATE stays SET
        scored_version = done.version,
        scored_at = done.scored_at,
        recheck_at = done.recheck_at,
        owed_since = CASE WHEN data_version > done.version THEN done.read_at END,
        changed_from = CASE WHEN data_version > done.version THEN changed_from END
    FROM done WHERE stays.id = done.id
""")
_NOTIFY = text(f"SELECT pg_notify('{CHANNEL}', :ids)")


@dataclass(frozen=True)
class Outcome:
    """`stay` is the row as it was read. `scores` holds the active model's and then the shadow's.

    `complete` is false for an assessment as of a time before some of the stay's data. `moved` are
    the verdicts that came with a new checkpoint.
    """

    stay: Row
    scored_at: datetime
    complete: bool
    scores: list[Score]
    moved: list[Verdict]

    @property
    def version(self) -> int:
        return self.stay.data_version if self.complete else self.stay.scored_version

    @property
    def recheck_at(self) -> datetime | None:
        hours = self.scores[0].bedside.review.recheck_at
        return None if hours is None else from_hours(hours)


def record(services: Services, outcomes: list[Outcome]) -> None:
    with services.engine.begin() as connection:
        rows = connection.execute(_LOCK, {"ids": [outcome.stay.id for outcome in outcomes]})
        locked = {row.id: row for row in rows}
        news = [o for o in outcomes if o.stay.id in locked and _is_news(o, locked[o.stay.id])]
        if not news:
            return
        checkpoints.save(connection, [_fitted(o, locked[o.stay.id]) for o in news])
        _write(connection, news)
        tracking.on_scored(connection, [_scored(o, locked[o.stay.id]) for o in news])
        ids = [str(outcome.stay.id) for outcome in news]
        for start in range(0, len(ids), _IDS_PER_NOTICE):
            connection.execute(_NOTIFY, {"ids": ",".join(ids[start : start + _IDS_PER_NOTICE])})
    log.debug("scored", stays=len(news))
    behind = (o for o in news if locked[o.stay.id].data_version > o.stay.data_version)
    services.queue.request(outcome.stay.id for outcome in behind)
    for outcome in news:
        since = outcome.stay.owed_since
        lag = since and (outcome.scored_at - since).total_seconds()
        metrics.count_assessment(outcome.scores[0].document["overall"]["decision"], lag)


def _is_news(outcome: Outcome, stay: Row) -> bool:
    return outcome.version > stay.scored_version or outcome.stay.scored_at == stay.scored_at


def _write(connection: Connection, outcomes: list[Outcome]) -> None:
    history, latest = [], []
    for outcome in outcomes:
        rows = [_columns(connection, outcome, score) for score in outcome.scores]
        history += [row | {"shadow": place > 0} for place, row in enumerate(rows)]
        latest.append(rows[0] | _explanation(outcome.scores[0]))
    connection.execute(_APPEND, history)
    connection.execute(_PUBLISH, latest)
    connection.execute(
        _SETTLE,
        {
            "ids": [outcome.stay.id for outcome in outcomes],
            "versions": [outcome.version for outcome in outcomes],
            "read_at": [outcome.stay.read_at for outcome in outcomes],
            "scored_at": [outcome.scored_at for outcome in outcomes],
            "recheck_at": [outcome.recheck_at for outcome in outcomes],
        },
    )


def _fitted(outcome: Outcome, stay: Row) -> checkpoints.Fitted:
    verdicts = [score.verdict for score in outcome.scores]
    return checkpoints.Fitted(outcome.stay, stay, verdicts, outcome.moved)


def _columns(connection: Connection, outcome: Outcome, score: Score) -> dict[str, Any]:
    model_id = score.verdict.bundle.id
    overall, news2 = score.document["overall"], score.bedside.review.news2
    columns = event_columns(score.events, factor_names(connection, model_id))
    return columns | {
        "stay_id": outcome.stay.id,
        "as_of": score.verdict.as_of,
        "scored_at": outcome.scored_at,
        "data_version": outcome.stay.data_version,
        "model_id": model_id,
        "overall": None if overall["decision"] == columns["decision"] else overall["decision"],
        "causes": overall["causes"] or None,
        "news2": news2 and news2.score,
    }


def _explanation(score: Score) -> dict[str, Any]:
    leading_factors = score.events[0]["contributions"][:LEADING_FACTORS]
    return {
        "leading_factors": orjson.dumps(leading_factors).decode(),
        "document": pack(score.document),
        "severity": score.severity(),
        "glance": orjson.dumps(score.glance()).decode(),
    }


def _scored(outcome: Outcome, stay: Row) -> Scored:
    score = outcome.scores[0]
    return Scored(
        stay_id=stay.id,
        patient_id=stay.patient_id,
        ward=stay.ward,
        discharged=stay.status != "open",
        finding=score.finding(stay.last_vital_at, outcome.stay.known_until),
        document=score.document,
    )
