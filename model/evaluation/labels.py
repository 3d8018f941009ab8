"""Where an event's outcomes come from in a cohort, and why there may be none."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from model.bundles.parts import EventModel
from model.cohorts.cohort import Cohort
from model.readings.charted import Charted, mean_pressure
from model.readings.signals import CODES
from model.readings.stay import Readings

# A definition can be met only where one signal of each group is charted.
_NEEDS = {
    "circulatory_failure": (("lactate",), ("mean_bp", "systolic_bp", "vasopressor")),
    "respiratory_failure": (("spo2",), ("fio2",)),
    "kidney_injury": (("creatinine",),),
}
# In the intensive care records that the shipped model learned from, each is in more stays.
_SELDOM = 0.2
# What a definition wants to see in two hours running.
_HOURLY: dict[str, tuple[str, Callable[[Readings], Charted]]] = {
    "circulatory_failure": ("a blood pressure", mean_pressure),
    "respiratory_failure": ("an SpO2", lambda readings: Charted.of(readings, "spo2")),
}
_SPARSE = 0.5


def labelled_for(cohort: Cohort, event: EventModel) -> Cohort:
    """The cases with the event's outcomes, or with none where `why_unlabelled` has a reason."""
    if why_unlabelled(cohort, event) is None:
        return cohort.for_event(event.name)
    cases = (replace(case, outcome=None, other_outcomes={}) for case in cohort.cases)
    return replace(cohort, cases=tuple(cases), event=event.name, other_events=())


def is_recorded(cohort: Cohort, event: EventModel) -> bool:
    return event.name.casefold() in map(str.casefold, cohort.recorded_events)


def why_unlabelled(cohort: Cohort, event: EventModel) -> str | None:
    """A clause, or None if the cohort records the event or charts what defines it."""
    if is_recorded(cohort, event):
        return None
    if not event.defined:
        if recorded := cohort.recorded_events:
            return f"the cohort records {', '.join(recorded)}, and not {event.name}"
        return "the cohort has no outcomes"
    missing = [name for name, share in _charted(cohort, event).items() if not share]
    return f"the cohort has no {' and no '.join(missing)} to label it by" if missing else None


def seldom_charted(cohort: Cohort, event: EventModel) -> list[str]:
    """Cautions: an onset is labelled only where its test was made."""
    if is_recorded(cohort, event) or why_unlabelled(cohort, event):
        return []
    gaps = [
        f"{share:.1%} of the stays have any {name}"
        for name, share in _charted(cohort, event).items()
        if share < _SELDOM
    ]
    if event.name in _HOURLY:
        name, charted = _HOURLY[event.name]
        pairs = [charted(c.stay.readings).two_hours(c.hourly_times())[1] for c in cohort.cases]
        if (share := np.mean(np.concatenate(pairs) >= 0)) < _SPARSE:
            gaps.append(f"{share:.1%} of the hours have {name} both then and an hour before")
    return [
        f"Only {gap}, so onsets in the others go unseen: the risks will look too high, and "
        "recalibration would lower them wrongly."
        for gap in gaps
    ]


def _charted(cohort: Cohort, event: EventModel) -> dict[str, float]:
    """The share of the stays that have each thing that the definition needs."""
    shares = {}
    for group in _NEEDS.get(event.name, ()):
        wanted = np.isin(np.arange(len(CODES)), [CODES[name] for name in group])
        having = [wanted[case.stay.readings.signal].any() for case in cohort.cases]
        shares[" or ".join(group)] = float(np.mean(having))
    return shares
