"""How well a score ranks the hours before an event above the others."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from model.evaluation.bootstrap import Bootstrap, ratio
from model.evaluation.rows import Rows
from model.evaluation.utility import alarm_gain, challenge_label
from model.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Ranking:
    """The weight of positive and negative rows at each level of a score, highest level first.

    Both are shaped (levels, draws).
    """

    positive: Floats
    negative: Floats

    @classmethod
    def of(
        cls,
        bootstrap: Bootstrap,
        case: Ints,
        score: Floats,
        label: ArrayLike,
        weight: ArrayLike = 1.0,
    ) -> "Ranking":
        """`label` may be a probability. A row whose score is NaN ranks last."""
        share = np.asarray(label, dtype=float)
        positive, negative = share * weight, (1 - share) * weight
        rank = -np.nan_to_num(score, nan=-np.inf)
        # Negative rows between two neighbouring positive scores can be pooled with no loss.
        steps = np.unique(rank[positive > 0])
        level = np.searchsorted(steps, rank, "left") + np.searchsorted(steps, rank, "right")
        levels = 2 * len(steps) + 1
        return cls(*(bootstrap.histogram(case, level, levels, w) for w in (positive, negative)))

    def auroc(self) -> Floats:
        outranking = self.positive.cumsum(axis=0) - self.positive / 2
        pairs = self.positive.sum(axis=0) * self.negative.sum(axis=0)
        return ratio((self.negative * outranking).sum(axis=0), pairs)

    def auprc(self) -> Floats:
        """Average precision: the area under the precision-recall steps."""
        found = self.positive.cumsum(axis=0)
        precision = ratio(found, found + self.negative.cumsum(axis=0))
        return ratio(np.nansum(self.positive * precision, axis=0), found[-1])

    def curves(self) -> tuple[Floats, Floats, Floats]:
        """False positive rate, sensitivity and precision at each level, on the cohort as it is."""
        found, false = self.positive[:, 0].cumsum(), self.negative[:, 0].cumsum()
        return ratio(false, false[-1]), ratio(found, found[-1]), ratio(found, found + false)


def challenge_figures(
    bootstrap: Bootstrap, rows: Rows, score: Floats, alarm: Bools
) -> dict[str, Floats]:
    """Draws of the 2019 challenge's figures, for any method's scores and alarms on `rows`."""
    label, gain = challenge_label(rows.since_onset), alarm_gain(rows.since_onset)
    ranking = Ranking.of(bootstrap, rows.case, score, label)
    early = ranking
    if not rows.trusted.all():
        early = Ranking.of(bootstrap, rows.case, score, label, rows.trusted)
    best = bootstrap.total(rows.case, np.maximum(gain, 0))
    return {
        "utility": ratio(bootstrap.total(rows.case, gain * alarm), best),
        "auroc": ranking.auroc(),
        "auprc": ranking.auprc(),
        "auroc_trusted": early.auroc(),
    }
