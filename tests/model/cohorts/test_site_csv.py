import math

import pytest

from model.cohorts.site_csv import read_site_csv
from model.errors import InputError
from model.events.outcome import Outcome

OBSERVATIONS = "patient_id,time,heart_rate,lactate\n" + "".join(
    f"{name},2024-03-01T{hour:02}:00Z,{80 + hour},\n" for name in "abc" for hour in (2, 6, 10)
)
OUTCOMES = """patient_id,event_time,event_after
a,2024-03-01T12:00Z,
b,,
c,2024-03-01T20:00Z,2024-03-01T10:00Z
"""


@pytest.fixture
def read(tmp_path):
    def read_folder(**files):
        for name, text in ({"observations": OBSERVATIONS} | files).items():
            (tmp_path / f"{name.title()}.CSV").write_text(text)
        read_folder.warnings = []
        return read_site_csv(tmp_path, warn=read_folder.warnings.append)

    return read_folder


def test_without_outcomes_the_cohort_is_unlabelled(read):
    cohort = read()
    assert [(case.id, case.start, case.end, case.outcome) for case in cohort.cases] == [
        (name, 0, 8, None) for name in "abc"
    ]
    assert (cohort.signals, cohort.cases[0].stay.admitted_at) == (("heart_rate",), None)
    assert "only the events that the chart defines" in read.warnings[0]


def test_an_outcome_is_in_the_zone_that_its_header_states(read):
    outcomes = "patient_id,event_time (Asia/Tokyo)\na,2024-03-01 21:00\nb,\nc,\n"
    assert read(outcomes=outcomes).cases[0].outcome == Outcome("observed", 10, 10)


def test_each_file_may_have_a_column_of_zones(read):
    cohort = read(
        patients="patient_id,admitted_at,tz\na,2024-03-01 09:00,Asia/Tokyo\nb,,\nc,,\n",
        outcomes="patient_id,event_time,tz\na,2024-03-01 07:00,-05:00\nb,,\nc,,\n",
    )
    assert (cohort.cases[0].outcome, read.warnings) == (Outcome("observed", 12, 12), [])


def test_readings_from_before_the_lead_in_are_left_out_as_in_the_service(read):
    patients = "patient_id,admitted_at\na,2024-03-02T06:00Z\nb,2024-03-05T00:00Z\nc,\n"
    first, last = read(patients=patients).cases
    assert (first.stay.readings.time.tolist(), last.id) == ([-24, -20], "c")
    assert "left out 4 readings from more than 24 hours before" in read.warnings[0]
    with pytest.raises(InputError, match="All readings are from more than 24 hours before"):
        read(patients=patients.replace("03-02", "03-05").replace("c,", "c,2024-03-05T00:00Z"))


def test_patients_whom_the_patients_file_lacks_are_named(read):
    read(patients="patient_id,age\na,64\nB,70\nc,51\n")
    assert "Patients.CSV: no row for 1 of 3 patients, such as 'b'" in read.warnings


def test_an_event_flag_may_have_decimals(read):
    rows = "".join(f"{name};2024-03-01T12:00Z;{flag}\n" for name, flag in ("a1", "b0", "c1"))
    cohort = read(outcomes="patient_id;event_time;event\n" + rows.replace("\n", ",00\n"))
    assert [case.outcome.kind for case in cohort.cases] == ["observed", "right", "observed"]


def test_the_three_kinds_of_outcome(read):
    assert [case.outcome for case in read(outcomes=OUTCOMES).cases] == [
        Outcome("observed", 10, 10),
        Outcome("right", 8, math.inf),
        Outcome("interval", 8, 18),
    ]


def test_a_time_with_an_event_flag_of_zero_is_the_end_of_follow_up(read):
    outcomes = "Patient;Event;Time\na;1;14.03.2024 02:00Z\nb;0;01.03.2024 07:00Z\nc;no;\n"
    cases = read(outcomes=outcomes).cases
    assert [(case.outcome.kind, case.outcome.earliest, case.end) for case in cases] == [
        ("observed", 13 * 24, 8),
        ("right", 5, 5),
        ("right", 8, 8),
    ]


def test_patients_give_the_clock_covariates_and_milestones_but_no_hindsight(read):
    patients = """\
patient_id,admitted_at,age,sex,site,diabetes,first_antibiotics_at,name,discharged_at
a,2024-03-01T00:00Z,64,M,North,yes,2024-03-01T03:00Z,Al,2024-03-09T00:00Z
b,,,,South,0,,Bo,
"""
    cohort = read(patients=patients, outcomes=OUTCOMES)
    first, second, _ = cohort.cases
    assert (first.start, first.end, first.outcome.latest, first.site) == (2, 10, 12, "North")
    assert (first.stay.admitted_at, first.stay.milestones) == (0, {"first_antibiotics": 3})
    assert first.stay.covariates == {"age": 64, "male": 1, "diabetes": 1}
    assert second.stay.covariates == {"diabetes": 0}
    assert (cohort.covariates, cohort.milestones) == (
        ("age", "diabetes", "male"),
        ("first_antibiotics",),
    )
    assert [warning.split("'")[1] for warning in read.warnings] == ["c", "name", "discharged_at"]


def test_a_stay_whose_event_precedes_its_data_is_left_out_with_a_warning(read):
    cohort = read(outcomes=OUTCOMES.replace("T12:00Z", "T01:00Z") + "d,,\n")
    assert [case.id for case in cohort.cases] == ["b", "c"]
    assert len(read.warnings) == 2


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        (OUTCOMES.replace("b,,\n", ""), "no row for 1 of 3 patients, such as 'b'"),
        (OUTCOMES + "a,,\n", "line 5: 'a' has two rows"),
        (OUTCOMES.replace("T12:00Z", ""), "line 2: event_time: .* without a time of day"),
        (OUTCOMES.replace("T20", "T09"), "line 4: event_after: later"),
        ("patient_id,event,event_time\na,1,\nb,0,\nc,0,", "line 2: event_time: missing"),
        ("patient_id,sepsis\na,1", "no column for event_time"),
    ],
)
def test_outcomes_are_never_guessed(read, outcomes, message):
    with pytest.raises(InputError, match=f"Outcomes.CSV: .*{message}"):
        read(outcomes=outcomes)


def test_a_source_without_observations(tmp_path):
    with pytest.raises(InputError, match="holds no observations"):
        read_site_csv(tmp_path)
    with pytest.raises(InputError, match="cannot be read"):
        read_site_csv(tmp_path / "absent.csv")
