"""Events that the chart shows: which hours are judged, and what an alert for `present` is worth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from model.cohorts.cohort import Case, Cohort
from model.errors import InputError
from model.evaluation.alerts import Alerts, overall_decision
from model.evaluation.bootstrap import Bootstrap
from model.evaluation.comparison import decisions_at_load, score_figures
from model.evaluation.metrics import measure, measure_together
from model.evaluation.rows import Rows, Scored
from model.evaluation.scoring import score_events
from model.evaluation.tuning import policies_for_budget, policy_for_budget
from model.policy import ABSTAIN, ALERT, NO_ALERT
from model.readings.signals import CODES
from model.readings.stay import Readings, Stay
from tests.support.scored import POLICY, censored, cohort_of, observed
from tests.support.small_model import small_bundle_of_events


def defined(onsets, mean, sd=0.0, unjudged=None):
    """Stays of 48 hours, in which the event is present from its onset on."""
    stays = ((47, observed(onset) if onset < 48 else censored(47)) for onset in onsets)
    rows = Rows.of(cohort_of(*stays, unjudged_hours=2.0, event_free_after_end=True))
    mean, sd = (np.broadcast_to(x, (len(onsets), 48)).ravel().copy() for x in (mean, sd))
    silent, present = np.zeros(len(rows), bool), rows.time >= rows.latest
    return Scored.from_log_hazard(rows, mean, sd, silent, POLICY, 0.0, unjudged, present)


def values(estimates):
    return {name: own.value for name, own in estimates.items()}


@pytest.fixture(scope="module")
def ward():
    random = np.random.default_rng(0)
    level = random.normal(-6, 1, 600)
    mean = level[:, None] + random.normal(0, 0.3, (600, 48))
    unjudged = random.random(600 * 48) < 0.03
    onsets = np.ceil(random.exponential(np.exp(-level)))
    return defined(onsets, mean, random.uniform(0.1, 0.5, mean.shape), unjudged)


def test_a_ward_worked_by_hand():
    """Caught 6 h ahead; missed; there from the start; false; alerted in the first two hours."""
    alerting = np.zeros((5, 48), bool)
    alerting[0, 14:18] = alerting[3, 30] = alerting[4, :2] = True
    figures = values(measure(defined([20, 30, 1, 99, 8], np.where(alerting, -2.0, -9.0)), 0))
    assert figures["events_caught"] == 1 / 3
    assert figures["lead_time_hours"] == 6
    assert figures["ppv"] == 1 / 2
    assert figures["alerts_per_patient_day"] == 6 / 10
    assert figures["present_alerts_per_patient_day"] == 4 / 10
    assert figures["predicted_alerts_per_patient_day"] == pytest.approx(48 / (18 + 28 + 46 + 6))
    assert figures["utility"] is None


def test_hours_are_judged_from_the_third_to_the_one_before_onset(ward):
    time, onset = ward.rows.time, ward.rows.latest
    judged = (time >= 2) & (time < onset)
    risk, label = ward.risk.mean[judged], (onset - time <= 12)[judged]
    expected = mannwhitneyu(risk[label], risk[~label]).statistic / label.sum() / (~label).sum()
    figures = values(measure(ward, 0))
    assert figures["auroc_horizon"] == figures["auroc"] == pytest.approx(expected)
    assert figures["observed_over_expected"] == pytest.approx(label.sum() / risk.sum())


def test_no_policy_or_recalibration_overrules_the_chart_or_the_scope(ward):
    present, unjudged = ward.risk.present, ward.risk.unjudged
    for changed in (ward.recalibrated(-3, 1), ward.with_policy(replace(POLICY, l1=9, l2=9))):
        assert (changed.risk.decision[present] == ALERT).all()
        assert (changed.risk.decision[unjudged & ~present] == ABSTAIN).all()


def test_a_budget_includes_the_alerts_for_what_is_present(ward):
    figures = values(measure(ward.with_policy(policy_for_budget(ward, 0.2, 0.05)), 0))
    assert 0.19 < figures["alerts_per_patient_day"] <= 0.2
    assert figures["abstention_rate"] - figures["out_of_scope_rate"] == pytest.approx(0.05, 0.01)
    least = figures["present_alerts_per_patient_day"]
    with pytest.raises(InputError, match=f"already present raise {least:.3f}"):
        policy_for_budget(ward, 0.9 * least, 0.05)


def test_a_shared_budget_moves_every_events_odds_by_one_factor(ward):
    events = [ward.with_policy(replace(POLICY, l1=odds, l2=odds)) for odds in (0.05, 0.15)]
    first, second = policies = policies_for_budget(events, 0.2, 0.0)
    assert second.l1 == pytest.approx(3 * first.l1)
    together = measure_together(list(map(Scored.with_policy, events, policies)), 0)
    assert 0.19 < together["alerts_per_patient_day"].value <= 0.2


def test_a_shared_budget_at_the_present_load_leaves_each_event_its_own():
    """The first policy's costs are nearly equal, so it is the interval's upper end that alerts."""
    levels = np.random.default_rng(0).normal(-6, 1, (2, 600, 1))
    events = [
        defined([99] * 600, level, 0.3).with_policy(replace(POLICY, l1=l1, l2=l2))
        for level, (l1, l2) in zip(levels, ((0.2, 0.196), (0.03, 0.027)), strict=True)
    ]
    load = measure_together(events, 0)["alerts_per_patient_day"].value
    for before, policy in zip(events, policies_for_budget(events, load, 0.05), strict=True):
        rates = [measure(own, 0)["alerting_rate"] for own in (before, before.with_policy(policy))]
        assert rates[1].value == pytest.approx(rates[0].value, rel=0.03)


def test_events_together_raise_one_alert_for_a_patient():
    each = [[ALERT, ABSTAIN, NO_ALERT, NO_ALERT], [ABSTAIN, NO_ALERT, NO_ALERT, ALERT]]
    assert overall_decision(map(np.array, each)).tolist() == [ALERT, ABSTAIN, NO_ALERT, ALERT]
    events = [defined([10, 99, 99], -9.0), defined([20, 40, 99], -9.0)]
    assert values(measure_together(events, 0))["alerts_per_patient_day"] == 2 / 6


def test_the_models_own_ranking_as_a_plain_score_does_as_the_model_does(ward):
    ward = ward.with_policy(policy_for_budget(ward, 0.2, 0.0))
    odds = np.where(ward.withheld, np.nan, ward.risk.upper / (1 - ward.risk.lower))
    plain, own = score_figures(Bootstrap(600, 0), ward, odds), values(measure(ward, 0))
    for name in ("events_caught", "ppv", "predicted_alerts_per_patient_day"):
        assert plain[name][0] == pytest.approx(own[name], rel=0.03)


def test_a_score_of_whole_points_is_given_the_same_load(ward):
    points = np.round(ward.risk.log_hazard_mean)
    decision = decisions_at_load(ward, points, alerts_per_day=0.1)
    load = 24 * len(Alerts.predicted(ward, decision).first) / ward.rows.judged.sum()
    assert 0.095 < load <= 0.1
    assert points[decision == ALERT].min() >= points[decision == NO_ALERT].max()


def test_one_pass_scores_each_event_against_its_own_outcomes():
    charted = [("heart_rate", hour, 80.0) for hour in range(10)]
    charted += [("creatinine", 1, 0.8), ("creatinine", 6, 1.4)]
    charted += [("lactate", 1, 1.0), ("mean_bp", 1, 80.0)]
    signal, time, value = zip(*sorted(charted, key=lambda row: row[1]), strict=True)
    readings = Readings(
        np.array([CODES[s] for s in signal]), np.array(time, float), np.array(value)
    )
    case = Case("a", Stay(readings, 0.0), 0.0, 9.0, observed(8))
    cohort, bundle = Cohort((case,), "sepsis", "", "", ()), small_bundle_of_events()
    events, _ = score_events(bundle, cohort)
    # With no FiO2 in the cohort, respiratory failure is unknown rather than absent.
    onsets = [own.rows.latest[0] for own in events.values()]
    np.testing.assert_array_equal(onsets, [8, np.inf, np.nan, 6])
    assert events["kidney_injury"].risk.present.tolist() == [False] * 6 + [True] * 4

    namesake = bundle.with_event("kidney_injury", defined=False)
    assert not score_events(namesake, cohort)[0]["kidney_injury"].rows.labelled.any()
