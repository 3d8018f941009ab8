import shutil

import pytest

from model.cohorts.storage import load_cohort
from model.events.outcome import Outcome
from tests.support.command import wardwatch

PSV = "HR|FiO2|ICULOS|SepsisLabel\n80|4000|1|0\n90|0.4|2|1\n"


def test_physionet2019_says_what_it_kept_and_dropped(tmp_path):
    (tmp_path / "p1.psv").write_text(PSV)
    run = wardwatch("cohort", "physionet2019", tmp_path, "--out", tmp_path / "cohort")
    assert run.status == 0
    assert "1 stays with 3 readings" in run.out
    assert "fio2 1" in run.err
    assert load_cohort(tmp_path / "cohort").cases[0].outcome == Outcome("observed", 8, 8)


def test_physionet2012(tmp_path, physionet2012_dir):
    (tmp_path / "set-a").mkdir()
    shutil.copy(physionet2012_dir / "Outcomes-a.txt", tmp_path)
    for path in sorted((physionet2012_dir / "set-a").glob("*.txt"))[:5]:
        shutil.copy(path, tmp_path / "set-a")
    assert wardwatch("cohort", "physionet2012", tmp_path, "--out", tmp_path / "out").status == 0
    assert len(load_cohort(tmp_path / "out").cases) == 5


def test_mimic_meds(tmp_path, shared_dir):
    source = shared_dir / "data" / "mimic4-demo-meds.parquet"
    assert wardwatch("cohort", "mimic-meds", source, "--out", tmp_path).status == 0
    assert any(case.stay.milestones for case in load_cohort(tmp_path).cases)


def test_csv_takes_the_event_and_the_file_options(tmp_path):
    (tmp_path / "observations.csv").write_text(
        "patient_id,signal,value,time\na,heart_rate,80,01/02/2026 10:00\n"
    )
    (tmp_path / "outcomes.csv").write_text("patient_id,event_time\na,02/02/2026 10:00\n")
    options = ("--event", "shock", "--timezone", "Europe/Paris", "--date-order", "dmy")
    assert wardwatch("cohort", "csv", tmp_path, "--out", tmp_path / "out", *options).status == 0
    cohort = load_cohort(tmp_path / "out")
    assert (cohort.event, cohort.cases[0].outcome) == ("shock", Outcome("observed", 24, 24))


@pytest.mark.parametrize("kind", ["physionet2019", "physionet2012", "mimic-meds", "csv"])
@pytest.mark.parametrize("source", ["absent", "empty", "letter.txt"])
def test_a_wrong_source_gets_one_line_and_no_output(tmp_path, kind, source):
    (tmp_path / "empty").mkdir()
    (tmp_path / "letter.txt").write_text("Dear colleague,\nhere is the data.\n")
    run = wardwatch("cohort", kind, tmp_path / source, "--out", tmp_path / "out")
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["empty", "letter.txt"]


def test_an_option_that_would_be_ignored_is_refused(tmp_path):
    run = wardwatch("cohort", "physionet2019", tmp_path, "--out", tmp_path, "--event", "death")
    assert (run.status, "for csv" in run.err) == (2, True)
