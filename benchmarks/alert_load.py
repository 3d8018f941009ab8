"""How often the alert rule calls for someone on recorded stays, and for what.

    python -m benchmarks.alert_load COHORT [--stays 4000] [--model M] [--no-rules]

Stays are scored hourly as in intensive care, and each call is taken to be acknowledged at once.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import typer

from app.alerts import lifecycle
from app.alerts.causes import Sign, causes_of, is_critical, is_urgent, rule_signs
from app.alerts.lifecycle import Episode, Finding
from app.store.times import from_hours
from model.bundles import DEFAULT_MODEL
from model.bundles.bundle import Bundle, load_bundle
from model.cohorts.storage import load_cohort
from model.numerics.arrays import Floats
from model.policy import DECISIONS
from model.prediction.assess import event_series
from model.readings.signals import SIGNALS
from model.readings.stay import Stay
from model.rules.review import reviews

_IS_VITAL = np.array([signal.vital for signal in SIGNALS])


def findings(bundle: Bundle, stay: Stay, times: Floats, rules: bool = True) -> Iterator[Finding]:
    series = dict(zip(bundle.events, event_series(bundle, stay, times), strict=True))
    vitals = np.sort(stay.readings.time[_IS_VITAL[stay.readings.signal]])
    for row, (time, review) in enumerate(zip(times, reviews(stay, times), strict=True)):
        signs = {
            event.name: Sign(DECISIONS[own.decision[row]], own.log_hazard_mean[row])
            for event, own in series.items()
        }
        seen = vitals[vitals <= time]
        last_vital_at = from_hours(seen[-1]) if len(seen) else None
        # Every result is fresh at the hour in which it is first seen.
        found = rule_signs(review, "intensive") if rules else {}
        fresh = bool(found) or any(own.present[row] for own in series.values())
        yield Finding(from_hours(time), signs | found, bundle.id, last_vital_at, fresh)


def calls(found: Iterable[Finding]) -> Iterator[tuple[str, Iterable[str]]]:
    """Each call's kind, and the keys that it was made for."""
    episode: Episode | None = None
    held_since = None
    for finding in found:
        held_since = (held_since or finding.at) if finding.alerting else None
        if episode:
            episode, turn, calling = lifecycle.advance(episode, finding)
            if calling:
                yield str(turn), calling
            elif turn:
                episode = None
        if not episode and finding.alerting and lifecycle.may_open(finding, held_since):
            episode = lifecycle.begin(finding)
            yield "opened", finding.alerting
        if episode and episode.status == "open":
            episode = replace(episode, status="acknowledged", responded_at=finding.at)


def main(cohort: Path, stays: int = 4000, model: str = DEFAULT_MODEL, rules: bool = True) -> None:
    bundle, cases = load_bundle(model), load_cohort(cohort).cases
    cases = tuple(Random(0).sample(cases, min(stays, len(cases))))
    counts, hours, called = Counter[tuple[str, str]](), 0, 0
    for case in cases:
        made = list(calls(findings(bundle, case.stay, case.hourly_times(), rules)))
        hours, called = hours + len(case.hourly_times()), called + bool(made)
        for kind, keys in made:
            signals = {f"  {key.split(':')[1]}" for key in keys if is_critical(key)}
            names = {"all causes", *causes_of(keys), *signals}
            names |= {"urgent"} if is_urgent(keys) else set()
            counts.update((name, each) for name in names for each in (kind, "all"))
    days, kinds = hours / 24, ("opened", "new_cause", "worsened", "all")
    print(f"{bundle.id} on {len(cases):,} stays, {days:,.0f} patient-days; {called:,} had a call")
    print(f"{'Calls per patient-day':24}", *(f"{kind:>10}" for kind in kinds))
    for name in sorted(
        {name for name, _ in counts}, key=lambda n: (n[0] == " ", -counts[n, "all"])
    ):
        print(f"{name:24}", *(f"{counts[name, kind] / days:10.3f}" for kind in kinds))


if __name__ == "__main__":
    typer.run(main)
