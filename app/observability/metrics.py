"""What the service counts. Label values come from fixed vocabularies, never from a request."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric

from app.observability.tally import Series, Tally

tally = Tally()
share_through = tally.share_through


@dataclass(frozen=True)
class Counter:
    name: str
    meaning: str
    labels: tuple[str, ...] = ()
    # Shown from zero, so that Prometheus sees the first event as an increase.
    expected: tuple[tuple[str, ...], ...] = ((),)

    def family(self, totals: Mapping[Series, float]) -> Metric:
        counts = dict.fromkeys(self.expected, 0.0)
        counts.update({series[1:]: n for series, n in totals.items() if series[0] == self.name})
        family = CounterMetricFamily(self.name, self.meaning, labels=self.labels)
        for label_values, count in sorted(counts.items()):
            family.add_metric(label_values, count)
        return family


@dataclass(frozen=True)
class Histogram:
    name: str
    meaning: str
    bounds: tuple[float, ...]

    def observation(self, seconds: float) -> dict[Series, float]:
        bucket = self._bucket_names()[bisect_left(self.bounds, seconds)]
        return {(self.name, bucket): 1, (self.name, "sum"): seconds}

    def family(self, totals: Mapping[Series, float]) -> Metric:
        names = self._bucket_names()
        cumulative = accumulate(totals.get((self.name, name), 0.0) for name in names)
        return HistogramMetricFamily(
            self.name,
            self.meaning,
            buckets=list(zip(names, cumulative, strict=True)),
            sum_value=totals.get((self.name, "sum"), 0.0),
        )

    def _bucket_names(self) -> list[str]:
        return [*map(str, self.bounds), "+Inf"]


OBSERVATIONS = Counter(
    "wardwatch_observations_total",
    "Observations received, by format and by what became of them.",
    ("format", "outcome"),
    tuple(
        (format, outcome)
        for format in ("json", "csv", "fhir", "hl7")
        for outcome in ("accepted", "duplicate", "rejected")
    ),
)
ASSESSMENTS = Counter(
    "wardwatch_assessments_total",
    "Assessments stored, by decision.",
    ("decision",),
    (("alert",), ("no_alert",), ("abstain",)),
)
FIT_FAILURES = Counter("wardwatch_fit_failures_total", "Fits that failed and led to an abstention.")
REQUESTS = Counter(
    "wardwatch_http_requests_total",
    "HTTP requests, by method and route template, and by status.",
    ("route", "status"),
    (),
)
SCORING_LAG = Histogram(
    "wardwatch_scoring_lag_seconds",
    "From accepting data to storing a score that includes it.",
    (0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0),
)


def count_ingest(format: str, *, accepted: int = 0, duplicates: int = 0, rejected: int = 0) -> None:
    outcomes = {"accepted": accepted, "duplicate": duplicates, "rejected": rejected}
    tally.add({(OBSERVATIONS.name, format, outcome): n for outcome, n in outcomes.items() if n})


def count_assessment(decision: str, lag_seconds: float | None = None) -> None:
    """`lag_seconds` is None for a rescoring that time alone called for."""
    lag = {} if lag_seconds is None else SCORING_LAG.observation(max(lag_seconds, 0.0))
    tally.add({(ASSESSMENTS.name, str(decision)): 1, **lag})


def count_fit_failure() -> None:
    tally.add({(FIT_FAILURES.name,): 1})


def count_request(route: str, status: int) -> None:
    tally.add({(REQUESTS.name, route, str(status)): 1})


def families(totals: Mapping[Series, float]) -> Iterator[Metric]:
    for metric in (OBSERVATIONS, ASSESSMENTS, FIT_FAILURES, REQUESTS, SCORING_LAG):
        yield metric.family(totals)
