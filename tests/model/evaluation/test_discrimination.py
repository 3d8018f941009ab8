import numpy as np
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

from model.evaluation.bootstrap import Bootstrap, Estimate
from model.evaluation.discrimination import Ranking


def test_every_draw_equals_scikit_learn_on_that_resample():
    random = np.random.default_rng(0)
    case, label = np.arange(100).repeat(20), random.random(2000) < 0.1
    score, weight = np.round(random.normal(label), 1), random.uniform(0, 2, 2000)
    bootstrap = Bootstrap(100, resamples=4)
    ranking = Ranking.of(bootstrap, case, score, label, weight)
    for draw, counts in enumerate(bootstrap.counts.T):
        drawn = {"y_true": label, "y_score": score, "sample_weight": weight * counts[case]}
        assert ranking.auroc()[draw] == pytest.approx(roc_auc_score(**drawn))
        assert ranking.auprc()[draw] == pytest.approx(average_precision_score(**drawn))


def test_one_class_has_no_auroc():
    ranking = Ranking.of(Bootstrap(2), np.array([0, 1]), np.array([0.1, 0.2]), [0, 0])
    assert Estimate.of(ranking.auroc()) == Estimate.of(ranking.auprc()) == Estimate(None)


def test_the_interval_is_as_wide_as_stays_and_not_hours_allow():
    per_stay, case = np.random.default_rng(0).normal(size=400), np.arange(400).repeat(25)
    estimate = Estimate.of(Bootstrap(400, resamples=2000).mean(case, per_stay[case]))
    assert estimate.value == pytest.approx(per_stay.mean())
    assert estimate.high - estimate.low == pytest.approx(2 * 1.96 * per_stay.std() / 20, rel=0.08)


def test_the_median_of_each_draw():
    values, bootstrap = np.random.default_rng(0).normal(size=30), Bootstrap(30, resamples=5)
    expected = [np.median(values.repeat(counts.astype(int))) for counts in bootstrap.counts.T]
    np.testing.assert_allclose(bootstrap.median(np.arange(30), values), expected)
