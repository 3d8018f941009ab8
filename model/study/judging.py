"""Each method's figures on the test stays, and the paired differences that answer the claims."""

from dataclasses import asdict, dataclass
from itertools import product
from typing import Any, Self

import numpy as np

from model.evaluation.bootstrap import Bootstrap, Estimate
from model.evaluation.discrimination import Ranking
from model.numerics.arrays import Floats
from model.policy import Policy
from model.study.forecasts import Method
from model.study.sample import Side
from model.study.sweep import DECISION_RATES, Rates, Sweep, decide, matched, rankings, rates

LEAST_PPVS = (0.4, 0.5)
# Policies are also compared where they alert about as often as the event occurs.
MATCHED_ALERT_SHARE = 0.125
MATCHED_DECISION_RATE = 0.8


@dataclass(frozen=True)
class Verdict:
    """One method on the test stays. `figures` holds draws, by name."""

    sweep: Sweep
    ranking: Ranking
    figures: dict[str, Floats]
    operating_points: dict[str, Policy | None]

    @classmethod
    def of(cls, method: Method, train: Side, test: Side, bootstrap: Bootstrap) -> Self:
        sweep = Sweep.of(method, train.label, test.label)
        whole = Bootstrap(len(train.cohort.cases), resamples=0)
        merits = [
            Ranking.of(whole, train.landmarks.case, rank, train.label).auroc()[0]
            for rank in rankings(method.train)
        ]
        rank = rankings(method.test)[int(np.argmax(merits))]
        ranking = Ranking.of(bootstrap, test.landmarks.case, rank, test.label)

        points = {
            "matched": matched(method, train.label, MATCHED_ALERT_SHARE, MATCHED_DECISION_RATE)
        }
        for ppv, rate in product(LEAST_PPVS, (None, *DECISION_RATES)):
            index = sweep.most_sensitive(ppv, rate)
            points[point_name(ppv, rate)] = None if index is None else sweep.policies[index]
        figures = {"auc": ranking.auroc()}
        for point, policy in points.items():
            # Where no policy meets the demand on training stays, there are no figures.
            found = Rates._make([np.full_like(figures["auc"], np.nan)] * len(Rates._fields))
            if policy is not None:
                decision = decide(policy, method.test)
                found = rates(decision, test.label, bootstrap, test.landmarks.case)
            figures |= {f"{point}.{name}": draws for name, draws in found._asdict().items()}
        return cls(sweep, ranking, figures, points)

    def summary(self) -> dict[str, Any]:
        """Plain data, for results.json."""
        points = {
            point: {
                "policy": policy and asdict(policy),
                **{name: _summary(self.figures[f"{point}.{name}"]) for name in Rates._fields},
            }
            for point, policy in self.operating_points.items()
        }
        return {
            "auc": _summary(self.figures["auc"]),
            "operating_points": points,
            "tpr_if_chosen_on_test": {
                point_name(p): self.sweep.best_on_test(p) for p in LEAST_PPVS
            },
        }

    def lead_over(self, other: "Verdict") -> dict[str, Any]:
        """Paired differences: both were measured on the same resamples."""
        names = [name for name in self.figures if name.endswith(("auc", ".tpr", ".missed"))]
        return {name: _summary(self.figures[name] - other.figures[name]) for name in names}


def point_name(least_ppv: float, decision_rate: float | None = None) -> str:
    name = f"ppv_{100 * least_ppv:.0f}"
    return name if decision_rate is None else f"{name}_deciding_{100 * decision_rate:.0f}"


def _summary(draws: Floats) -> dict[str, float | None]:
    estimate = Estimate.of(draws)
    error = None if estimate.low is None else float(np.nanstd(draws[1:], ddof=1))
    return {**asdict(estimate), "standard_error": error}
