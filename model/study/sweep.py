"""The sweep of L1, L2 and q, and the paper's rates under each setting."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from model.evaluation.bootstrap import Bootstrap, ratio
from model.numerics.arrays import Bools, Floats, Ints
from model.policy import ABSTAIN, ALERT, NO_ALERT, Policy
from model.study.forecasts import Forecast, Method

DECISION_RATES = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
# Five stays' worth. A PPV from fewer alerts is mostly luck.
LEAST_ALERTS = 25

_ALERT_SHARES = np.r_[np.arange(0.0025, 0.25, 0.0025), np.arange(0.25, 1, 0.025)]
_TOLERANCE = 0.01
_TINY = 1e-300


class Rates(NamedTuple):
    """Over all points, abstentions included. `missed` is the share of positives told no_alert."""

    tpr: Floats
    fpr: Floats
    ppv: Floats
    missed: Floats
    alert_share: Floats
    decision_rate: Floats


def rates(decision: Ints, label: Bools, bootstrap: Bootstrap, case: Ints) -> Rates:
    """Draws of each rate."""
    alert, cleared = decision == ALERT, decision == NO_ALERT
    counted = (alert & label, alert & ~label, cleared & label, decision != ABSTAIN, label, ~label)
    return _rates(*(bootstrap.total(case, rows) for rows in counted))


def decide(policy: Policy, forecast: Forecast) -> Ints:
    return policy.decide(*forecast.intervals[policy.q])


@dataclass(frozen=True)
class Sweep:
    """Every policy tried, with its rates on each side. Only `train` chooses among them."""

    policies: list[Policy]
    train: Rates
    test: Rates
    enough_alerts: Bools

    @classmethod
    def of(cls, method: Method, train_label: Bools, test_label: Bools) -> Self:
        policies = list(_policies(method.train))
        train = _rates_under(policies, method.train, train_label)
        test = _rates_under(policies, method.test, test_label)
        return cls(policies, train, test, train.alert_share * len(train_label) >= LEAST_ALERTS)

    def most_sensitive(self, least_ppv: float, decision_rate: float | None = None) -> int | None:
        """The policy with most training TPR above `least_ppv`, if any; of equals, the safest."""
        allowed = self.enough_alerts & (self.train.ppv > least_ppv)
        if decision_rate is not None:
            allowed &= np.abs(self.train.decision_rate - decision_rate) <= _TOLERANCE
        return _best(allowed, self.train.tpr, self.train.decision_rate, -self.train.missed)

    def best_on_test(self, least_ppv: float) -> float:
        """The paper's figure, for comparison. It flatters whichever method has more settings."""
        return float(self.test.tpr[self.test.ppv > least_ppv].max(initial=0.0))


def matched(method: Method, train_label: Bools, share: float, rate: float) -> Policy | None:
    """The policy that alerts on `share` of the test points and decides on `rate` of them.

    Training stays choose q. The costs that give the two rates need forecasts only, and no labels.
    """
    tried = [p for q in method.train.intervals if (p := _abstaining(method.train, q, share, rate))]
    if not tried:
        return None
    found = _rates_under(tried, method.train, train_label)
    return _abstaining(method.test, tried[np.argmax(found.tpr - found.missed)].q, share, rate)


def rankings(forecast: Forecast) -> list[Floats]:
    """The orders in which the policy can add alerts, as its costs fall.

    Where it abstains, it alerts on the interval's lower end; where not, on upper / (1 − lower).
    """
    return [
        rank
        for lower, upper in forecast.intervals.values()
        for rank in (lower, _odds(lower, upper))
    ]


def _policies(forecast: Forecast) -> Iterator[Policy]:
    """Costs placed to give each alert share and decision rate, whatever the scale of the risks."""
    for q, (lower, upper) in forecast.intervals.items():
        for threshold in np.unique(np.quantile(_odds(lower, upper), 1 - _ALERT_SHARES)):
            yield Policy(max(threshold, _TINY), max(threshold, _TINY), q)
        for share, rate in product(_ALERT_SHARES, DECISION_RATES[:-1]):
            if policy := _abstaining(forecast, q, share, rate):
                yield policy


def _abstaining(forecast: Forecast, q: float, share: float, rate: float) -> Policy | None:
    """The policy that alerts on `share` of the points and decides on `rate`, if there is one."""
    lower, upper = forecast.intervals[q]
    threshold = float(np.quantile(lower, 1 - share))
    others = upper[lower < threshold]
    last_cleared = len(others) - round((1 - rate) * len(lower)) - 1
    if last_cleared < 0 or threshold >= 1:
        return None
    l2 = max(float(np.partition(others, last_cleared)[last_cleared]), _TINY)
    return Policy(l2 / (1 - threshold), l2, q)


def _odds(lower: Floats, upper: Floats) -> Floats:
    return upper / np.maximum(1 - lower, 1e-12)


def _rates_under(policies: list[Policy], forecast: Forecast, label: Bools) -> Rates:
    tables = [np.bincount(decide(policy, forecast) + 3 * label, minlength=6) for policy in policies]
    negative, positive = np.array(tables, dtype=float).T.reshape(2, 3, -1)
    decided = len(label) - negative[ABSTAIN] - positive[ABSTAIN]
    totals = positive.sum(axis=0), negative.sum(axis=0)
    return _rates(positive[ALERT], negative[ALERT], positive[NO_ALERT], decided, *totals)


def _rates(
    true: Floats, false: Floats, missed: Floats, decided: Floats, positive: Floats, negative: Floats
) -> Rates:
    return Rates(
        tpr=ratio(true, positive),
        fpr=ratio(false, negative),
        ppv=ratio(true, true + false),
        missed=ratio(missed, positive),
        alert_share=(true + false) / (positive + negative),
        decision_rate=decided / (positive + negative),
    )


def _best(allowed: Bools, *merits: Floats) -> int | None:
    """The allowed row with most of the first merit, then of the second, and so on."""
    rows = np.flatnonzero(allowed)
    if not len(rows):
        return None
    return int(rows[np.lexsort([merit[rows] for merit in reversed(merits)])[-1]])
