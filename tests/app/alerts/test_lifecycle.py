from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.alerts.causes import Sign
from app.alerts.lifecycle import Finding, advance, begin, may_open, respond

START = datetime(2026, 3, 1, tzinfo=UTC)


def hour(hours):
    return START + timedelta(hours=hours)


def finding(at, decision="alert", log_hazard=-5.0, vitals=None, model="a", **others):
    signs = {"sepsis": Sign(decision, log_hazard)} | others
    return Finding(hour(at), signs, model, hour(at if vitals is None else vitals))


def turns(episode, findings):
    """The turns taken, by hour, until the episode closes."""
    taken = {}
    for each in findings:
        episode, turn, _ = advance(episode, each)
        if turn:
            taken[(each.at - START) / timedelta(hours=1)] = turn
        if episode.status == "closed":
            break
    return taken


def hourly(decisions):
    return [finding(at, decision) for at, decision in enumerate(decisions, start=1)]


OPEN = begin(finding(0))
ACKNOWLEDGED = replace(OPEN, status="acknowledged", responded_at=hour(0))


@given(st.lists(st.lists(st.sampled_from(["no_alert", "abstain"]), max_size=4), max_size=30))
def test_dips_below_the_threshold_of_up_to_four_hours_change_nothing(dips):
    decisions = [decision for dip in dips for decision in [*dip, "alert"]]
    assert turns(ACKNOWLEDGED, hourly(decisions)) == {}


def test_four_clear_hours_are_a_recovery_and_doubt_restarts_them():
    assert turns(OPEN, hourly(["no_alert"] * 9)) == {5: "recovered"}
    assert turns(OPEN, hourly(["no_alert", "abstain"] + ["no_alert"] * 9)) == {7: "recovered"}


def test_an_alert_lapses_after_twelve_observed_hours_without_cause():
    assert turns(OPEN, hourly(["abstain"] * 20)) == {12: "lapsed"}


@pytest.mark.parametrize("decision", ["no_alert", "abstain"])
def test_silence_is_not_recovery(decision):
    assert turns(OPEN, [finding(at, decision, vitals=1) for at in range(1, 48)]) == {}


@pytest.mark.parametrize("status", ["acknowledged", "snoozed", "confirmed", "dismissed"])
def test_a_doubled_hazard_reopens_once(status):
    rising = [finding(at, log_hazard=-5 + 0.3 * at) for at in range(1, 10)]
    assert turns(replace(ACKNOWLEDGED, status=status), rising) == {3: "worsened"}


def test_worsening_just_after_a_response_is_put_off_and_not_lost():
    worse = [finding(at, log_hazard=-3) for at in (0.1, 0.25, 0.5, 1)]
    assert turns(ACKNOWLEDGED, worse) == {0.5: "worsened"}


def test_worsening_counts_from_what_the_responder_saw():
    seen = advance(OPEN, finding(1, log_hazard=-4)).episode
    seen = replace(seen, status="acknowledged", responded_at=hour(1))
    later = [finding(2, log_hazard=-3.5), finding(3, log_hazard=-3.2)]
    assert turns(seen, later) == {3: "worsened"}


def test_a_new_model_is_not_a_worsening():
    findings = [
        finding(at, log_hazard=value, model="b") for at, value in [(1, -3), (2, -3), (3, -2)]
    ]
    assert turns(ACKNOWLEDGED, findings) == {3: "worsened"}


def test_a_decision_on_old_vitals_has_to_last():
    assert may_open(finding(0, vitals=-1.5), None)
    assert not may_open(finding(0, vitals=-3), None)
    assert not may_open(finding(0.05, vitals=-3), hour(0))
    assert may_open(finding(0.1, vitals=-3), hour(0))


@pytest.mark.parametrize(
    ("status", "verdict", "action", "expected"),
    [
        ("open", None, "acknowledge", "acknowledged"),
        ("acknowledged", None, "snooze", "snoozed"),
        ("snoozed", None, "dismiss", "dismissed"),
        ("dismissed", "dismissed", "confirm", "confirmed"),
        ("confirmed", "confirmed", "acknowledge", "confirmed"),
        ("closed", None, "confirm", "closed"),
        ("closed", None, "snooze", None),
        ("closed", None, "acknowledge", None),
    ],
)
def test_responses(status, verdict, action, expected):
    assert respond(status, verdict, action) == expected


LACTATE = {"critical_value:lactate:high": Sign("alert")}


@pytest.mark.parametrize("status", ["open", "treating", "snoozed", "confirmed", "dismissed"])
def test_a_new_cause_calls_at_once_whatever_was_answered_and_only_once(status):
    step = advance(replace(ACKNOWLEDGED, status=status), finding(0.01, **LACTATE))
    assert (step.episode.status, step.turn, step.calling) == ("open", "new_cause", (*LACTATE,))
    answered = replace(step.episode, status=status)
    assert turns(answered, [finding(at, **LACTATE) for at in range(1, 30)]) == {}


def test_a_cause_that_lingers_does_not_hide_the_return_of_another():
    episode = replace(begin(finding(0, **LACTATE)), status="treating")
    for clear_hours, expected in ((4, {}), (5, {6: "new_cause"})):
        between = [finding(at) for at in range(1, clear_hours + 1)]
        assert turns(episode, [*between, finding(6, **LACTATE)]) == expected


def test_news2_worsens_by_three_points():
    episode = replace(begin(finding(0, news2=Sign("alert", 7))), status="acknowledged")
    rising = [finding(at, news2=Sign("alert", 7 + at)) for at in (1, 2, 3)]
    assert turns(episode, rising) == {3: "worsened"}


def test_an_unanswered_kidney_call_does_not_swallow_an_urgent_worsening():
    kidney = {"kidney_injury": Sign("alert", -4.0)}
    episode, turn, _ = advance(ACKNOWLEDGED, finding(1, **kidney))
    assert (episode.status, turn) == ("open", "new_cause")

    episode, turn, _ = advance(episode, finding(2, log_hazard=-4.6, **kidney), is_quiet=True)
    assert turn is None
    step = advance(episode, finding(3, log_hazard=-4.2, **kidney), is_quiet=True)
    assert (step.turn, step.calling) == ("worsened", ("sepsis",))


def test_a_cause_that_returns_with_the_next_set_hours_later_calls_again():
    sets = [finding(0.5, "no_alert"), finding(6, "no_alert", vitals=0.5), finding(12)]
    assert turns(ACKNOWLEDGED, sets) == {12: "new_cause"}


def test_a_look_by_the_rules_alone_leaves_the_models_events_as_they_stood():
    high = {"news2": Sign("alert", 7)}
    episode = replace(begin(finding(0, **high)), status="acknowledged")
    look = replace(finding(3.5, "abstain", None, **high), rules_only=True)
    for hours in (1, 3, 3.5, 5, 7):
        found = look if hours == 3.5 else finding(hours, "no_alert", **high)
        episode = advance(episode, found).episode
    assert advance(episode, finding(7.5, **high)).calling == ("sepsis",)

    much_later = replace(finding(40, "abstain", None), rules_only=True)
    assert advance(episode, much_later).episode.status == "acknowledged"
