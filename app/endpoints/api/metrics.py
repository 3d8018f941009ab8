"""The /metrics route: the shared counters, and gauges read from Postgres at each scrape."""

from collections.abc import Iterator
from typing import Any

from fastapi import APIRouter, Response
from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4
from sqlalchemy import ColumnElement, func, select

from app.endpoints.common.dependencies import Backend
from app.observability import metrics
from app.scoring.staleness import is_owed
from app.services import Services
from app.store.database import UNAVAILABLE
from app.store.tables.core import overall_decision, risks, stays

router = APIRouter(tags=["health"])


def _seconds_since(time: ColumnElement[Any]) -> ColumnElement[Any]:
    return func.greatest(func.extract("epoch", func.now() - time), 0)  # 0 where there is no time


_STAY_GAUGES = {
    "wardwatch_stays_unscored": (
        "Open stays with accepted data that is not yet in their score.",
        func.count().filter(is_owed),
    ),
    "wardwatch_oldest_unscored_seconds": (
        "How long the longest-waiting accepted data has gone unscored.",
        _seconds_since(func.min(stays.c.owed_since).filter(is_owed)),
    ),
    "wardwatch_feed_silence_seconds": (
        "Time since an observation arrived for any open stay.",
        _seconds_since(func.max(stays.c.last_received_at)),
    ),
    "wardwatch_scoring_silence_seconds": (
        "Time since any open stay was scored.",
        _seconds_since(func.max(stays.c.scored_at)),
    ),
}
_OPEN = stays.c.status == "open"


class Snapshot:
    """The whole deployment's state, the same from whichever API process is asked.

    What cannot be read is left out, not shown as zero, and `wardwatch_dependency_up` says why.
    """

    def __init__(self, services: Services) -> None:
        self._services = services

    def collect(self) -> Iterator[Metric]:
        totals = metrics.tally.totals()
        if totals is not None:
            yield from metrics.families(totals)
        try:
            gauges = list(self._gauges())
        except UNAVAILABLE:
            gauges = []
        yield from gauges
        up = GaugeMetricFamily(
            "wardwatch_dependency_up", "Whether the server answered.", labels=["dependency"]
        )
        up.add_metric(["postgres"], bool(gauges))
        up.add_metric(["redis"], totals is not None)
        yield up

    def _gauges(self) -> Iterator[Metric]:
        with self._services.autocommit.connect() as connection:
            expressions = (expression for _, expression in _STAY_GAUGES.values())
            values = connection.execute(select(*expressions).where(_OPEN)).one()
            by_decision = connection.execute(
                select(func.coalesce(overall_decision, "none"), func.count())
                .select_from(stays.outerjoin(risks))
                .where(_OPEN)
                .group_by(overall_decision)
            ).all()
        for (name, (meaning, _)), value in zip(_STAY_GAUGES.items(), values, strict=True):
            yield GaugeMetricFamily(name, meaning, float(value))
        open_stays = GaugeMetricFamily(
            "wardwatch_open_stays", "Open stays, by their latest decision.", labels=["decision"]
        )
        counts = dict.fromkeys(("alert", "no_alert", "abstain", "none"), 0)
        counts.update(by_decision)
        for decision, count in counts.items():
            open_stays.add_metric([decision], count)
        yield open_stays


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def read_metrics(services: Backend) -> Response:
    """Prometheus metrics for the whole deployment. They hold no patient data."""
    return Response(generate_latest(Snapshot(services)), media_type=CONTENT_TYPE_PLAIN_0_0_4)
