from dataclasses import replace
from datetime import timedelta

import httpx
import numpy as np
import polars as pl
import pytest

from app.runtime.serve import migrate
from app.store.times import rfc3339
from model.bundles.bundle import load_bundle
from model.cohorts.storage import load_cohort, save_cohort
from model.events.outcome import Outcome
from model.prediction.assess import assess
from model.readings.stay import Readings, Stay
from model.training.paper.parameters import Globals
from model.training.paper.training import hourly_landmarks, served_hazard
from model.training.paper.windows import Inputs
from tests.support.charting import ago, reading
from tests.support.command import wardwatch
from tests.support.paper import toy_cohort


@pytest.fixture(scope="module")
def folder(shared_dir, tmp_path_factory):
    """A cohort of the MIMIC demo's shorter stays, and a model trained on it."""
    folder = tmp_path_factory.mktemp("mimic")
    demo = shared_dir / "data" / "mimic4-demo-meds.parquet"
    assert wardwatch("cohort", "mimic-meds", demo, "--out", folder / "cohort").status == 0
    cohort = load_cohort(folder / "cohort")
    save_cohort(cohort.with_cases(c for c in cohort.cases if c.end < 25), folder / "cohort")
    options = "--method", "paper", "--iterations", 3, "--out", folder / "shock.json"
    run = wardwatch("train", folder / "cohort", *options)
    assert run.status == 0, run.err
    return folder


def test_the_bundle_has_the_papers_signals_and_covariates_and_no_checkpoint_is_left(folder):
    bundle = load_bundle(folder / "shock.json")
    assert (bundle.method, bundle.event, len(bundle.signals)) == ("paper", "septic shock", 10)
    assert bundle.covariates == ("liver_disease", "heart_failure", "diabetes")
    assert bundle.milestones == ("first_antibiotics", "organ_failure")
    assert sorted(path.name for path in folder.iterdir()) == ["cohort", "shock.json"]


def test_raw_urine_and_milestones_reach_an_assessment(folder):
    bundle = load_bundle(folder / "shock.json")
    case = next(c for c in load_cohort(folder / "cohort").cases if c.id == "10004422")
    found = {part.name: part for part in assess(bundle, case.stay, case.end).contributions}
    assert found["urine_rate"].last_measured is not None
    untreated = assess(bundle, replace(case.stay, milestones={}), case.end).contributions
    without = {part.name: part for part in untreated}
    assert without["first_antibiotics"].log_hazard != found["first_antibiotics"].log_hazard


def test_the_service_gives_the_models_own_risk_with_its_covariates(folder, start_stack):
    now = ago(0.1)
    rows = [("weight", -6, 80)]
    for hour in range(-6, 1):
        rows += [("heart_rate", hour, 110 + hour), ("urine_output", hour, 20)]
    chronic = {"diabetes": True, "liver_disease": False, "heart_failure": False}
    covariates = chronic | {"first_antibiotics": rfc3339(now - timedelta(hours=3))}
    sent = [reading("p1", name, value, now + timedelta(hours=hour)) for name, hour, value in rows]

    stack = start_stack(parts=("api", "worker"), model=str(folder / "shock.json"))
    migrate(stack.services)  # As `serve --model` does, this activates the bundle.
    headers = {"Authorization": f"Bearer {stack.admin_key}"}
    with httpx.Client(base_url=stack.url, headers=headers, timeout=120) as client:
        client.put("/v1/patients/p1", json={"covariates": covariates}).raise_for_status()
        client.post("/v1/observations", json={"observations": sent}).raise_for_status()
        then = client.get("/v1/patients/p1/risk", params={"at": rfc3339(now)}).json()
        live = client.get("/v1/patients/p1/risk", params={"wait": 30}).json()

    stay = Stay(Readings.from_rows(rows), None, chronic, {"first_antibiotics": -3.0})
    expected = assess(load_bundle(folder / "shock.json"), stay, 0.0)
    assert then["risk"]["mean"] == pytest.approx(expected.risk.mean, rel=1e-4)
    assert live["event"] == "septic shock"
    estimates = {part["name"]: part["estimate"] for part in live["contributions"]}
    assert estimates["diabetes"] == 1
    assert estimates["urine_rate"] == pytest.approx(0.25, abs=0.15)


def test_the_bundle_works_in_evaluate_and_predict(folder, tmp_path):
    model = "--model", folder / "shock.json"
    run = wardwatch("evaluate", folder / "cohort", *model, "--out", tmp_path / "report")
    assert run.status == 0, run.err
    assert (tmp_path / "report" / "metrics.json").exists()

    lines = [f"p1,heart_rate,{90 + hour},2026-03-01T0{hour}:00:00Z" for hour in range(4)]
    (tmp_path / "in.csv").write_text("\n".join(["patient_id,signal,value,time", *lines]))
    run = wardwatch("predict", tmp_path / "in.csv", *model, "--out", tmp_path / "out.csv")
    assert run.status == 0, run.err
    assert len(pl.read_csv(tmp_path / "out.csv")) == 4


def test_the_served_hazard_is_the_trained_one():
    cohort = toy_cohort(20)
    inputs = Inputs.learn(cohort, [np.ones(1)] * 20)
    theta = Globals.initial(2, 1, 2, -5.0)._replace(
        signal_weights=np.array([0.7, -0.3]), covariate_weights=np.array([0.4])
    )
    hazard, stay = served_hazard(theta, inputs, cohort), cohort.cases[3].stay
    values = {"history1:heart_rate": 1.5, "history1:systolic_bp": -1.0}
    values["covariate:age"] = stay.covariates["age"]
    served = hazard.baseline + sum(curve(values[curve.input]) for curve in hazard.curves)
    assert served == pytest.approx(-5 + 1.35 + 0.4 * inputs.covariates_at(stay, np.ones(1))[0, 0])


def test_landmarks_keep_to_trusted_hours_and_a_cut_record_is_no_loss_to_follow_up():
    cohort = replace(toy_cohort(30), trusted_hours=10.0, event_free_after_end=True)
    landmarks = hourly_landmarks(cohort, 48.0)
    assert landmarks.time.max() == 10
    assert set(landmarks.after.survived[landmarks.has_event == 0]) == {48.0}


@pytest.mark.parametrize("command", [("train", "--method", "paper"), ("study",)])
@pytest.mark.parametrize("outcome", [None, Outcome("right", 20, np.inf)])
def test_a_cohort_without_events_gets_one_sentence_and_no_output(tmp_path, command, outcome):
    cohort = toy_cohort(20)
    eventless = cohort.with_cases(replace(case, outcome=outcome) for case in cohort.cases)
    save_cohort(eventless, tmp_path / "cohort")
    run = wardwatch(command[0], tmp_path / "cohort", *command[1:], "--out", tmp_path / "out")
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["cohort"]
