"""Any plain score, such as NEWS2, judged on the same hours and at the same load as a model."""

import numpy as np

from model.evaluation.alerts import Alerts, benefit_figures
from model.evaluation.bootstrap import Bootstrap
from model.evaluation.discrimination import Ranking
from model.evaluation.follow_up import follow_up
from model.evaluation.rows import Scored
from model.evaluation.tuning import greatest_share
from model.numerics.arrays import Floats, Ints
from model.policy import ABSTAIN, ALERT, NO_ALERT


def score_figures(
    bootstrap: Bootstrap, scored: Scored, score: Floats, alerts_per_day: float | None = None
) -> dict[str, Floats]:
    """Draws of the figures of `score`, which has a value or NaN for each of `scored`'s rows.

    Its threshold allows as many predicted alerts as the model raised, or else `alerts_per_day`.
    """
    known = follow_up(scored)
    ranking = Ranking.of(bootstrap, scored.rows.case, score, known.label, known.weight)
    return {
        "auroc_horizon": ranking.auroc(),
        "auprc_horizon": ranking.auprc(),
        **benefit_figures(bootstrap, scored, decisions_at_load(scored, score, alerts_per_day)),
    }


def decisions_at_load(scored: Scored, score: Floats, alerts_per_day: float | None = None) -> Ints:
    """Alert above the lowest threshold within the load, and abstain where the score is NaN.

    A score of whole points seldom meets a load exactly, and rounding would favour one side. So
    stays are drawn at random to take the lower or the higher of the two thresholds around it.
    """
    rows = scored.rows
    counted = rows.trusted & rows.judged
    if alerts_per_day is None:
        allowed = float(Alerts.predicted(scored, scored.risk.decision).counted.sum())
    else:
        allowed = alerts_per_day * counted.sum() / 24
    lot = np.random.default_rng(0).permutation(len(rows.cohort.cases))
    level = np.unique(np.nan_to_num(score, nan=-np.inf), return_inverse=True)[1]
    rank = level * len(lot) + lot[rows.case]
    descending = np.sort(rank[counted])[::-1]

    def decide(share: float) -> Ints:
        above = rank > descending[int(share * len(descending))]
        return np.select([np.isnan(score), above], [ABSTAIN, ALERT], NO_ALERT)

    def is_within(share: float) -> bool:
        return bool(Alerts.predicted(scored, decide(share)).counted.sum() <= allowed)

    if not len(descending):
        return np.full(len(rows), ABSTAIN)
    return decide(greatest_share(len(descending), is_within))
