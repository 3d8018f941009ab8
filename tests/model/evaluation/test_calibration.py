import numpy as np
import pytest
from scipy import stats
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from model.errors import InputError
from model.evaluation.bootstrap import Bootstrap
from model.evaluation.calibration import fit_recalibration, reliability
from model.evaluation.follow_up import follow_up
from model.evaluation.metrics import measure
from model.events.outcome import Outcome
from tests.support.scored import censored, cohort_of, exponential_stays, observed, scored_with


def test_hours_count_before_onset_and_within_the_trusted_ones():
    cohort = cohort_of(
        (20, observed(15)),
        (20, censored(20)),
        (20, None),
        trusted_hours=17,
        event_free_after_end=True,
    )
    known = follow_up(scored_with(cohort, -5.0))
    event, no_event = known.event.reshape(3, 21), known.no_event.reshape(3, 21)
    assert np.flatnonzero(event[0]).tolist() == list(range(3, 15))
    assert np.flatnonzero(no_event[0]).tolist() == [0, 1, 2]
    assert no_event[1].tolist() == [1] * 18 + [0] * 3
    assert not event[1:].any()
    assert not no_event[2].any()


def test_an_onset_in_an_interval_is_spread_over_it():
    known = follow_up(scored_with(cohort_of((20, Outcome("interval", 10, 18))), -5.0))
    assert (known.event[0], known.no_event[0]) == (0.25, 0.75)
    assert (known.event[14], known.no_event[14]) == (0.5, 0)
    assert known.weight[18] == 0


def test_with_loss_to_follow_up_the_observed_risk_is_kaplan_meier():
    random = np.random.default_rng(0)
    onset, lost = np.ceil(random.exponential(20, 500)), np.ceil(random.exponential(15, 500))
    outcomes = [observed(e) if e <= c else censored(c) for e, c in zip(onset, lost, strict=True)]
    known = follow_up(scored_with(cohort_of(*((0, outcome) for outcome in outcomes)), -5.0))
    sample = stats.CensoredData.right_censored(np.minimum(onset, lost), lost < onset)
    assert known.weight.sum() == pytest.approx(500)
    assert known.event.sum() / 500 == pytest.approx(stats.ecdf(sample).cdf.evaluate(12))


@pytest.mark.parametrize("dropout", [0, 0.04])
def test_the_true_risk_is_found_calibrated(dropout):
    cohort, log_hazard = exponential_stays(8000, dropout=dropout)
    scored = scored_with(cohort, log_hazard)
    figures = measure(scored, resamples=60)
    for name in ("calibration_slope", "observed_over_expected"):
        assert figures[name].low < 1 < figures[name].high < figures[name].low + 0.25
    points = reliability(Bootstrap(8000, resamples=0), scored, follow_up(scored))
    assert len(points) == 10
    assert points[-1].observed.value == pytest.approx(points[-1].predicted, rel=0.1)


def test_the_slope_equals_a_logistic_regression():
    cohort, log_hazard = exponential_stays(1500, dropout=0.02)
    scored = scored_with(cohort, 2 * log_hazard + 4)
    known = follow_up(scored)
    regression = LogisticRegression(C=np.inf, tol=1e-8).fit(
        logit(scored.risk.mean)[:, None], known.label, known.weight
    )
    slope = measure(scored, resamples=0)["calibration_slope"].value
    assert slope == pytest.approx(regression.coef_[0, 0], rel=1e-3)
    assert slope < 0.6


def test_a_constant_risk_has_no_slope():
    cohort, _ = exponential_stays(300)
    assert measure(scored_with(cohort, -5.0), resamples=0)["calibration_slope"].value is None


def test_recalibration_undoes_a_distortion():
    cohort, log_hazard = exponential_stays(8000, dropout=0.02)
    distorted = scored_with(cohort, 1.5 * log_hazard + 1, sd=0.1)
    mended = distorted.recalibrated(*fit_recalibration(distorted))
    assert np.abs(mended.risk.log_hazard_mean - log_hazard).mean() < 0.08
    figures = measure(mended, resamples=0)
    assert figures["observed_over_expected"].value == pytest.approx(1, abs=0.01)
    assert figures["calibration_slope"].value == pytest.approx(1, abs=0.02)


def test_few_events_move_the_level_alone_and_fewer_are_refused():
    cohort, log_hazard = exponential_stays(200)
    shift, scale = fit_recalibration(scored_with(cohort, log_hazard - 2))
    assert (shift, scale) == (pytest.approx(2, abs=0.4), 1)
    cohort, log_hazard = exponential_stays(15)
    with pytest.raises(InputError, match="at least 10 stays with the event"):
        fit_recalibration(scored_with(cohort, log_hazard))


def test_a_shift_alone_gets_the_level_right_though_the_spread_is_wrong():
    cohort, log_hazard = exponential_stays(200)
    extreme = scored_with(cohort, 3 * log_hazard + 10)
    mended = extreme.recalibrated(*fit_recalibration(extreme))
    assert measure(mended, resamples=0)["observed_over_expected"].value == pytest.approx(1, 0.01)


def test_risks_that_point_the_wrong_way_are_not_recalibrated():
    cohort, log_hazard = exponential_stays(1500)
    with pytest.raises(InputError, match="cannot mend"):
        fit_recalibration(scored_with(cohort, -11 - log_hazard))
