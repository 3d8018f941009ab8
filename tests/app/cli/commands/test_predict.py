import csv
import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from model.bundles.bundle import load_bundle
from model.cohorts.physionet2019 import read_case, read_record
from model.prediction import hourly_table
from model.prediction.assess import assess, event_series, risk_series
from model.readings.stay import Readings, Stay
from tests.support.charting import ago, risk
from tests.support.command import wardwatch

VITALS = {"heart_rate": 118, "temperature": 38.9, "respiratory_rate": 26}


@pytest.fixture
def source(tmp_path, physionet2019_dir):
    (tmp_path / "source").mkdir()
    for path in (physionet2019_dir / "training_setA").glob("p00000[1-8].psv"):
        shutil.copy(path, tmp_path / "source")
    return tmp_path / "source"


def observations(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("patient_id", "signal", "value", "time"), *rows])
    return path


def predicted_rows(source):
    run = wardwatch("predict", source, "--out", source.with_name("risks.csv"))
    with source.with_name("risks.csv").open(newline="", encoding="utf-8") as file:
        return run, list(csv.DictReader(file))


def hours(time):
    return datetime.fromisoformat(time).timestamp() / 3600


def test_each_row_is_the_assessment_at_that_hour(source, tmp_path):
    # Costs at a risk that these stays pass through, so that both labels occur.
    shipped, first = load_bundle("sepsis"), read_case(source / "p000001.psv")
    cost = float(np.median(risk_series(shipped, first.stay, first.hourly_times()).upper))
    bundle, labels = shipped.with_event(policy=replace(shipped.policy, l1=cost, l2=cost)), set()
    bundle.save(tmp_path / "model.json")
    run = wardwatch(
        "predict", source, "--model", tmp_path / "model.json", "--out", tmp_path / "out"
    )
    assert run.status == 0
    for path in source.iterdir():
        header, *lines = (tmp_path / "out" / path.name).read_text().splitlines()
        assert header == "PredictedProbability|PredictedLabel"
        assert len(lines) == len(path.read_text().splitlines()) - 1
        case = read_record(path, low_calcium=True).case
        for line, time in list(zip(lines, case.hourly_times(), strict=True))[::-8]:
            expected, (mean, label) = assess(bundle, case.stay, time), line.split("|")
            assert float(mean) == pytest.approx(expected.risk.mean, rel=1e-3)
            assert label == str(int(expected.decision == "alert"))
            labels.add(label)
    assert labels == {"0", "1"}


def test_cutting_a_file_short_and_hiding_its_labels_changes_nothing_before(source, tmp_path):
    whole, cut = source / "p000001.psv", tmp_path / "cut.psv"
    cut.write_text("\n".join(line.rsplit("|", 1)[0] for line in whole.read_text().split()[:22]))
    for path in (whole, cut):
        assert wardwatch("predict", path, "--out", tmp_path / "out").status == 0
    longer, shorter = ((tmp_path / "out" / p.name).read_text().split() for p in (whole, cut))
    assert shorter == longer[:22]


def test_a_bad_file_costs_only_its_own_predictions(source):
    out = source / "predictions"
    assert wardwatch("predict", source, "--out", out).status == 0
    (source / "p000002.psv").write_text("HR|ICULOS\nfast|1\n")
    run = wardwatch("predict", source, "--out", out)
    assert run.status == 1
    assert "p000002.psv, line 2" in run.err
    stays = len(list(source.glob("*.psv")))
    assert f"{stays - 1} of {stays}" in run.out
    assert len(list(out.iterdir())) == stays - 1


def test_records_are_never_overwritten(source, tmp_path):
    copy = shutil.copytree(source, tmp_path / "copy")
    before = (source / "p000001.psv").read_bytes()
    for given in (source, source / "p000001.psv", copy):
        assert wardwatch("predict", given, "--out", source).status == 2
        assert (source / "p000001.psv").read_bytes() == before


def test_a_csv_gives_a_row_for_each_patient_and_clock_hour(tmp_path):
    rows = [("b", s, v, f"2026-03-01T{h}:15:00Z") for h in (10, 12) for s, v in VITALS.items()]
    rows += [("a", "lactate", 4, "2026-03-01T09:00:00+01:00"), ("a", "ph", 74, rows[0][3])]
    run, written = predicted_rows(observations(tmp_path / "in.csv", rows))
    assert run.status == 0
    assert "line 9" in run.err
    assert [(row["patient_id"], row["time"]) for row in written] == [
        ("a", "2026-03-01T08:00:00Z"),
        *(("b", f"2026-03-01T{hour}:00:00Z") for hour in (11, 12, 13)),
    ]
    assert written[0]["decision"] == "abstain"
    stay = Stay(Readings.from_rows((s, hours(time), v) for _, s, v, time in rows[:6]))
    for row in written[1:]:
        expected = assess(load_bundle(), stay, hours(row["time"]))
        assert row["decision"] == expected.decision
        for name in ("lower", "median", "upper", "mean"):
            assert float(row[f"risk_{name}"]) == pytest.approx(getattr(expected.risk, name), 1e-3)


def test_corrections_and_early_readings_count_just_when_they_do_in_the_service(
    local_client, tmp_path
):
    began = ago(60)

    def at(hour):
        return "" if hour is None else (began + timedelta(hours=hour)).isoformat()

    charted = [("heart_rate", 130 if hour < 4 else 85, hour, None, "") for hour in range(0, 40, 2)]
    charted += [
        ("lactate", value, 10, known, name)
        for name, versions in {
            "dated": [(9, 11), (1.1, 14), (9, 11), (5, 18)],
            "undated": [(7, 21), (1.4, 23), (2, None)],
            "reverted": [(6, 25), (1.2, 27), (6, 29)],
        }.items()
        for value, known in versions
    ]
    lines = ["patient_id,signal,value,time,available_at,id,admitted_at"] + [
        f"p,{signal},{value},{at(hour)},{at(known)},{name},{at(28)}"
        for signal, value, hour, known, name in charted
    ]
    (source := tmp_path / "in.csv").write_text("\n".join(lines))
    headers = {"Content-Type": "text/csv"}
    report = local_client.post("/v1/observations", content=source.read_text(), headers=headers)
    assert report.json()["rejected"] == []

    _, written = predicted_rows(source)

    served = [risk(local_client, "p", at=row["time"])["risk"]["mean"] for row in written]
    assert len(served) > 30
    assert [float(row["risk_mean"]) for row in written] == pytest.approx(served, rel=1e-4)


def test_ids_stay_text_in_a_spreadsheet(tmp_path):
    ids = ["=1+1", "@ward", 'Zoë, "4"']
    rows = [(name, "heart_rate", 80, "2026-03-01T10:00:00Z") for name in ids]
    _, written = predicted_rows(observations(tmp_path / "in.csv", rows))
    assert [row["patient_id"] for row in written] == ["'=1+1", "'@ward", 'Zoë, "4"']


def test_a_mistyped_year_does_not_fill_the_years_between(tmp_path):
    rows = [("a", "heart_rate", 80, f"{year}-03-01T10:00:00Z") for year in (2006, 2026)]
    _, written = predicted_rows(observations(tmp_path / "in.csv", rows))
    assert np.diff([hours(row["time"]) for row in written[:-1]]).tolist() == [1] * 168
    assert written[-1]["time"] == "2026-03-01T10:00:00Z"


def test_a_failed_fit_abstains_and_blocks_nobody(tmp_path, monkeypatch):
    def fail_for_one(bundle, stay, times):
        if stay.readings.value[0] == 81:
            raise ArithmeticError
        return event_series(bundle, stay, times)

    monkeypatch.setattr(hourly_table, "event_series", fail_for_one)
    rows = [(name, "heart_rate", v, "2026-03-01T10:00:00Z") for name, v in (("a", 81), ("b", 80))]
    run, (failed, scored) = predicted_rows(observations(tmp_path / "in.csv", rows))
    assert (run.status, failed["decision"], failed["risk_mean"]) == (1, "abstain", "")
    assert 0 < float(scored["risk_mean"]) < 1


def test_it_runs_without_the_training_libraries(source, tmp_path):
    script = (
        "import sys; sys.modules.update(tensorflow=None, gpflow=None, sklearn=None);"
        "from app.cli.main import main; main()"
    )
    arguments = ["predict", source / "p000001.psv", "--out", tmp_path / "one.psv"]
    subprocess.run([sys.executable, "-c", script, *arguments], check=True)
    assert (tmp_path / "one.psv").read_text().startswith("PredictedProbability|")
