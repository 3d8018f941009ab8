"""Finding the policy's costs from what a ward can bear.

The policy alerts where the interval's lower end reaches 1 − l2/l1, and short of that abstains where
its upper end passes l2. So one threshold on the lower end sets the alerts, and l2 then sets the
abstentions. With l2 = l1 it never abstains, and alerts where upper / (1 − lower) reaches l1.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from model.errors import InputError
from model.evaluation.alerts import (
    Alerts,
    alert_load,
    foreseeable_events,
    overall_decision,
    present_load,
    shared_rows,
)
from model.evaluation.rows import Scored
from model.evaluation.utility import best_threshold, utility
from model.numerics.arrays import Floats, Ints
from model.policy import ALERT, Policy

QUANTILES = (0.6, 0.75, 0.9)
# A PPV from fewer alerts than this is mostly luck.
LEAST_ALERTS_FOR_PPV = 20
# A policy that alerts on more of the hours than this warns of nothing.
MOST_ALERTING = 0.5

_GRID_POINTS = 40
_BISECTIONS = 8
_TINY = 1e-12


class _Dial:
    """The policies at one q and one abstention share, by the share of hours that they alert on."""

    def __init__(self, scored: Scored, q: float, abstain_share: float) -> None:
        self._scored, self._template = scored, replace(scored.policy, q=q)
        self._lower, self._upper = scored.interval(q)
        heard = scored.rows.trusted & scored.left_to_policy
        if not heard.any():
            raise InputError(f"No hour of the cohort can set a policy: {why_no_hour(scored)}.")
        self.hours = int(scored.rows.trusted.sum())
        self._abstentions = int(abstain_share * self.hours)
        lower, upper = self._lower[heard], self._upper[heard]
        rank = lower if self._abstentions else upper / np.maximum(1 - lower, _TINY)
        order = np.argsort(-rank)
        self._rank, self._ranked_upper = rank[order], upper[order]
        self._alerting_now = int((scored.risk.decision[heard] == ALERT).sum())

    def policy(self, alerting_share: float) -> Policy:
        alerting = min(int(alerting_share * self.hours), len(self._rank) - 1)
        return self._above(float(self._rank[alerting]))

    def excess(self) -> Floats:
        """Each hour's odds, as a multiple of those at which the present policy alerts."""
        return self._odds / self._alerting_odds

    def policy_at_excess(self, excess: float) -> Policy:
        odds = excess * self._alerting_odds
        return self._above(odds / (1 + odds) if self._abstentions else odds)

    @cached_property
    def _odds(self) -> Floats:
        return self._rank / np.maximum(1 - self._rank, _TINY) if self._abstentions else self._rank

    @cached_property
    def _alerting_odds(self) -> float:
        """Held to as many hours as alert now, since the policy may rank by the other end."""
        policy, edges = self._scored.policy, np.concatenate([[np.inf], self._odds, [_TINY]])
        high, low = edges[self._alerting_now : self._alerting_now + 2]
        return float(np.clip(max(policy.l1, policy.l1 / policy.l2 - 1), low, high))

    def _above(self, rank: float) -> Policy:
        # Just above the first hour that must not alert, so that rounding cannot let it in.
        threshold = rank * (1 + 1e-9) + _TINY
        if not self._abstentions:
            return replace(self._template, l1=threshold, l2=threshold)
        others = self._ranked_upper[min((self._rank > threshold).sum(), len(self._rank) - 1) :]
        place = max(len(others) - 1 - self._abstentions, 0)
        l2 = float(np.partition(others, place)[place]) + _TINY
        return replace(self._template, l1=l2 / max(1 - threshold, _TINY), l2=l2)

    def decide(self, policy: Policy) -> Ints:
        scored = self._scored
        return policy.decide(self._lower, self._upper, scored.withheld, scored.risk.present)

    def predicted(self, policy: Policy) -> Alerts:
        return Alerts.predicted(self._scored, self.decide(policy))


def greatest_share(hours: int, is_within: Callable[[float], bool]) -> float:
    """The greatest share of the hours to alert on that `is_within` a budget."""
    good = 0.0
    # Alerts grow few again once they never close, so stop at the first excess.
    for share in _grid(hours):
        if not is_within(share):
            return _refine(good, share, is_within)
        good = share
    return good


def _grid(hours: int) -> list[float]:
    return list(np.geomspace(0.5 / hours, MOST_ALERTING, _GRID_POINTS))


def _refine(good: float, bad: float, holds: Callable[[float], bool]) -> float:
    """The share nearest to `bad` that still `holds`, as `good` does."""
    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def why_no_hour(scored: Scored) -> str:
    if scored.risk.silent[scored.rows.trusted].all():
        return "there are no recent vital signs"
    if scored.withheld[scored.rows.trusted].all():
        return "the patients are too young for the model, or have too few kinds of vital sign"
    return "the event is already present wherever the model can judge"


def check_targets(
    alerts_per_day: float | None, least_ppv: float | None, abstain_share: float | None
) -> None:
    if alerts_per_day is not None and not 0 < alerts_per_day < np.inf:
        raise InputError("The budget of alerts per patient-day must be a positive number.")
    if least_ppv is not None and not 0 < least_ppv <= 1:
        raise InputError("The least PPV must be above 0 and at most 1, such as 0.2 for 20%.")
    if abstain_share is not None and not 0 <= abstain_share <= 0.5:
        raise InputError("The share of hours to abstain on must be between 0 and 0.5.")


def policy_for_budget(
    scored: Scored, alerts_per_day: float, abstain_share: float, qs: Sequence[float] | None = None
) -> Policy:
    """The most sensitive policy within a budget of alerts per patient-day. It needs no labels.

    `abstain_share` is the share of hours to abstain on for uncertainty; silence comes on top.
    The budget includes the alerts for an event that is present.
    Among several `qs`, the one that catches the most events is taken.
    """
    _check_budget([scored], alerts_per_day, abstain_share)

    def search(dial: _Dial) -> Policy:
        def is_within(share: float) -> bool:
            return alert_load(scored.rows, dial.decide(dial.policy(share))) <= alerts_per_day

        return dial.policy(greatest_share(dial.hours, is_within))

    policy = _most_sensitive(scored, abstain_share, qs, search)
    assert policy is not None
    return policy


def policies_for_budget(
    events: Sequence[Scored], alerts_per_day: float, abstain_share: float, q: float | None = None
) -> list[Policy]:
    """A policy for each event, within one budget for the alerts of all of them together.

    The odds at which they alert all move by one factor, which keeps the weight that the present
    policies give each event. They share `abstain_share` equally.
    """
    _check_budget(events, alerts_per_day, abstain_share)
    rows = shared_rows(*events)
    dials = [_Dial(own, q or own.policy.q, abstain_share / len(events)) for own in events]
    descending = np.sort(np.concatenate([dial.excess() for dial in dials]))[::-1]

    def policies(share: float) -> list[Policy]:
        excess = float(descending[int(share * len(descending))])
        return [dial.policy_at_excess(excess) for dial in dials]

    def is_within(share: float) -> bool:
        decision = overall_decision(map(_Dial.decide, dials, policies(share)))
        return alert_load(rows, decision) <= alerts_per_day

    return policies(greatest_share(len(descending), is_within))


def _check_budget(events: Sequence[Scored], alerts_per_day: float, abstain_share: float) -> None:
    check_targets(alerts_per_day, None, abstain_share)
    days = shared_rows(*events).trusted.sum() / 24
    if alerts_per_day * days < 1:
        raise InputError(
            f"The cohort's {days:.1f} patient-days are too few to set a budget of "
            f"{alerts_per_day:g} alerts a day: it would allow not even one."
        )
    if (least := present_load(*events)) > alerts_per_day:
        raise InputError(
            f"Events that are already present raise {least:.3f} alerts per patient-day, which no "
            f"policy can tune away. Give a budget above that, not {alerts_per_day:g}."
        )


def policy_for_ppv(
    scored: Scored, least_ppv: float, abstain_share: float, qs: Sequence[float] | None = None
) -> Policy:
    """The most sensitive policy of whose alerts at least `least_ppv` are true."""
    check_targets(None, least_ppv, abstain_share)
    horizon, reached = scored.policy.horizon_hours, [0.0]
    if not len(foreseeable_events(scored.rows, horizon)):
        raise InputError("A least PPV needs a cohort with events. An alert budget needs none.")

    def precise_enough(dial: _Dial, share: float) -> bool:
        alerts = dial.predicted(dial.policy(share))
        true = alerts.true(horizon)[alerts.judged]
        reached.append(true.mean() if len(true) >= LEAST_ALERTS_FOR_PPV else 0.0)
        return reached[-1] >= least_ppv

    def search(dial: _Dial) -> Policy | None:
        bad = MOST_ALERTING
        for share in reversed(_grid(dial.hours)):
            if precise_enough(dial, share):
                return dial.policy(_refine(share, bad, partial(precise_enough, dial)))
            bad = share
        return None

    policy = _most_sensitive(scored, abstain_share, qs, search)
    if policy is None:
        best = f"; the best is {max(reached):.3f}" if max(reached) else ""
        raise InputError(
            f"No policy reaches a PPV of {least_ppv:g} over {LEAST_ALERTS_FOR_PPV} or more alerts "
            f"on this cohort{best}."
        )
    return policy


def policy_for_utility(scored: Scored, qs: Sequence[float] | None = QUANTILES) -> Policy:
    """The policy with the most challenge utility, over all the labelled hours."""
    heard = scored.where(scored.rows.judged & scored.left_to_policy)
    since_onset = heard.rows.since_onset
    candidates: list[tuple[float, Policy]] = []
    for q in qs or (scored.policy.q,):
        lower, upper = heard.interval(q)
        odds = upper / np.maximum(1 - lower, _TINY)
        for rank, straddling in ((odds, False), (lower, True)):
            threshold = best_threshold(since_onset, rank) * (1 - 1e-9) if len(rank) else np.inf
            if 0 < threshold < np.inf:
                l1 = threshold / (1 - threshold) if straddling else threshold
                policy = replace(scored.policy, l1=l1, l2=threshold, q=q)
                alarm = policy.decide(lower, upper) == ALERT
                candidates.append((utility(since_onset, alarm), policy))
    if not candidates:
        raise InputError("No policy has more utility on this cohort than never alerting.")
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _most_sensitive(
    scored: Scored,
    abstain_share: float,
    qs: Sequence[float] | None,
    search: Callable[[_Dial], Policy | None],
) -> Policy | None:
    """The search's answer at the q that catches most events; of equals, the nearest to now."""
    best, most = None, -1
    for q in sorted(qs or (scored.policy.q,), key=lambda q: abs(q - scored.policy.q)):
        dial = _Dial(scored, q, abstain_share)
        if (policy := search(dial)) is not None:
            caught = len(dial.predicted(policy).catches(policy.horizon_hours))
            if caught > most:
                best, most = policy, caught
    return best
