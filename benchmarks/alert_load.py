"""How many calls the alert lifecycle makes on recorded stays, against simpler rules.

    python -m benchmarks.alert_load COHORT [--stays 4000]

Stays are scored hourly, and each call is taken to be acknowledged at once.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import typer

from app.alerts import lifecycle
from app.alerts.lifecycle import Episode, Finding
from app.store.times import from_hours
from model.bundles.bundle import load_bundle
from model.cohorts.storage import load_cohort
from model.policy import ALERT, DECISIONS
from model.prediction.assess import risk_series
from model.prediction.assessment import RiskSeries
from model.readings.signals import SIGNALS
from model.readings.stay import Readings

_IS_VITAL = np.array([signal.vital for signal in SIGNALS])


def calls(series: RiskSeries, readings: Readings) -> Iterator[str]:
    vitals = readings.time[_IS_VITAL[readings.signal]]
    episode: Episode | None = None
    held_since = None
    for time, decision, level in zip(
        series.time, series.decision, series.log_hazard_mean, strict=True
    ):
        seen = vitals[vitals <= time]
        last_vital_at = from_hours(seen.max()) if len(seen) else None
        finding = Finding(from_hours(time), DECISIONS[decision], level, "", last_vital_at)
        held_since = (held_since or finding.at) if decision == ALERT else None
        if episode:
            episode, turn = lifecycle.advance(episode, finding)
            if turn == "worsened":
                yield "reopened"
            elif turn:
                episode = None
        if not episode and decision == ALERT and lifecycle.may_open(finding, held_since):
            episode = lifecycle.begin(finding)
            yield "opened"
        if episode and episode.status == "open":
            episode = replace(episode, status="acknowledged", responded_at=finding.at)


def main(cohort: Path, stays: int = 4000, model: str = "sepsis") -> None:
    bundle, cases = load_bundle(model), load_cohort(cohort).cases
    cases = tuple(Random(0).sample(cases, min(stays, len(cases))))
    counts = Counter[str]()
    for case in cases:
        series = risk_series(bundle, case.stay, case.hourly_times())
        alerting = series.decision == ALERT
        counts["hours"] += len(alerting)
        counts["hours at alert"] += int(alerting.sum())
        counts["threshold crossings"] += int((np.diff(alerting, prepend=0) > 0).sum())
        made = list(calls(series, case.stay.readings))
        counts.update(made)
        counts["stays with an alert decision"] += bool(alerting.any())
        counts["stays with a call"] += bool(made)
    days = counts.pop("hours") / 24
    print(f"{bundle.id} on {len(cases):,} stays, {days:,.0f} patient-days")
    for name, count in counts.items():
        print(f"{name:30}{count:8,}{100 * count / days:8.1f} per 100 patient-days")


if __name__ == "__main__":
    typer.run(main)
