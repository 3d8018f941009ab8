import math

import pytest

from model.cohorts.site_csv import read_site_csv
from model.cohorts.storage import load_cohort
from model.errors import InputError
from model.events.outcome import Outcome
from tests.model.cohorts.test_site_csv import OBSERVATIONS
from tests.support.command import wardwatch

HEADER = "patient_id,event,event_time,event_after,followed_until\n"
NAMED = """\
a,sepsis,2024-03-01T12:00Z,,2024-03-02T02:00Z
b,Delirium,2024-03-01T09:00Z,,
b,delirium ,2024-03-01T07:00Z,2024-03-01T05:00Z,
b,sepsis,,,2024-03-01T06:00Z
c,,,,
"""


def free(hours):
    return Outcome("right", hours, math.inf)


def outcomes(cohort, event):
    return [case.outcome for case in cohort.for_event(event).cases]


@pytest.fixture
def site(tmp_path):
    def write(rows, header=HEADER):
        (tmp_path / "observations.csv").write_text(OBSERVATIONS)
        (tmp_path / "outcomes.csv").write_text(header + rows, encoding="utf-8")
        return tmp_path

    return write


@pytest.mark.parametrize("step", [1, -1])
def test_each_named_event_has_its_first_onset_or_its_follow_up(site, step):
    cohort = read_site_csv(site("".join(NAMED.splitlines(True)[::step])))

    assert cohort.recorded_events == ("sepsis", "delirium")
    assert outcomes(cohort, "sepsis") == [Outcome("observed", 10, 10), free(4), free(8)]
    assert outcomes(cohort, "delirium") == [free(24), Outcome("interval", 3, 5), free(8)]
    assert [case.end for case in cohort.cases] == [8, 8, 8]


def test_a_list_of_onsets_leaves_the_other_stays_free_and_says_so(site):
    warnings = []

    cohort = read_site_csv(site("b,fall,2024-03-01T09:00Z,,\n"), warn=warnings.append)

    assert cohort.recorded_events == ("fall",)
    assert outcomes(cohort, "fall") == [free(8), Outcome("observed", 7, 7), free(8)]
    assert "no row for 2 of 3 patients, who count as free" in warnings[0]


def test_a_name_typed_in_several_ways_is_one_event(site):
    typed = zip(
        "abc", ("d\u00e9lire aigu", "de\u0301lire  aigu.", "\uff44\u00e9lire aigu"), strict=True
    )
    rows = "".join(f"{stay},{name},2024-03-01T09:00Z,,\n" for stay, name in typed)
    assert read_site_csv(site(rows)).recorded_events == ("délire aigu",)


def test_a_name_may_have_a_flag_beside_it(site):
    rows = "".join(f"{name},fall,{flag},2024-03-01T09:00Z\n" for name, flag in ("a1", "b0", "c0"))
    cohort = read_site_csv(site(rows, "patient_id,event,label,time\n"))
    assert outcomes(cohort, "fall") == [Outcome("observed", 7, 7), free(7), free(7)]


def test_an_onset_before_the_record_costs_the_stay_that_event_alone(site):
    cohort = read_site_csv(site(NAMED.replace("01T12", "01T01")))
    assert (outcomes(cohort, "sepsis")[0], outcomes(cohort, "delirium")[0]) == (None, free(24))


def test_a_column_about_any_of_the_events_is_no_covariate(site):
    folder = site(NAMED.replace("sepsis", "MI"))
    (folder / "patients.csv").write_text(
        "patient_id,admitted_at,bmi,mi_size,had_delirium\na,2024-03-01T00:00Z,22,3,0\n"
    )
    cohort = read_site_csv(folder)
    assert (cohort.covariates, cohort.cases[0].start) == (("bmi",), 2)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (NAMED.replace("c,,,,\n", ""), "no row for 1 of 3 patients, such as 'c'"),
        ("z,fall,2024-03-01T09:00Z,,\n", "none of its patient ids"),
        (NAMED.replace("a,sepsis", "a,"), "line 2: event: missing"),
        (NAMED.replace("a,sepsis", "a,=1+A1"), "line 2: event: '=1.A1' is not 1, 0 or"),
        (NAMED.replace("a,sepsis", "a,2"), "line 2: event: '2' is not 1, 0 or"),
        ("a,1,2024-03-01T09:00Z,,\nb,maybe,,,\nc,0,,,\n", "line 3: event: 'maybe' is not 1 or 0"),
    ],
)
def test_named_outcomes_are_never_guessed(site, rows, message):
    with pytest.raises(InputError, match=f"outcomes.csv: {message}"):
        read_site_csv(site(rows))


def test_the_command_counts_each_event_and_puts_the_chosen_one_first(site, tmp_path):
    command = "cohort", "csv", site(NAMED), "--out", tmp_path / "cohort", "--event"

    run = wardwatch(*command, "Delirium")

    assert "Outcomes (delirium): 0 at a known time, 1 within an interval, 2 without" in run.out
    assert "Outcomes (sepsis): 1 at a known time" in run.out
    assert load_cohort(tmp_path / "cohort").recorded_events == ("delirium", "sepsis")
    assert "'fall' is not among them: delirium, sepsis" in wardwatch(*command, "fall").err
