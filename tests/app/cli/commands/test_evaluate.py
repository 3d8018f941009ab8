"""`evaluate` and `tune`, on a sample of real stays with the shipped model."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from model.bundles.bundle import load_bundle
from model.cohorts.cohort import Cohort
from model.cohorts.physionet2019 import find_records, read_case
from model.cohorts.storage import save_cohort
from model.evaluation.metrics import measure
from model.evaluation.scoring import score_cohort
from model.prediction.assess import risk_series
from model.prediction.description import term_curves, term_surfaces
from tests.support.command import wardwatch

HOSTILE = "<script>alert(1)</script>"
SEPSIS = ("--model", "sepsis")


@pytest.fixture(scope="module")
def cohort(physionet2019_dir):
    """Few stays, for speed, and so far more of them septic than is usual."""
    short = [c for c in map(read_case, find_records(physionet2019_dir)[::32]) if c.end <= 45]
    septic = [case for case in short if case.outcome.kind == "observed"]
    cases = [case for case in short if case.outcome.kind == "right"][::14] + septic
    cases[0] = replace(cases[0], site=HOSTILE)
    return Cohort(
        tuple(cases), "sepsis", "sample", "", (), trusted_hours=36, event_free_after_end=True
    )


@pytest.fixture(scope="module")
def folders(cohort, tmp_path_factory):
    root = tmp_path_factory.mktemp("cohorts")
    save_cohort(cohort, root / "labelled")
    save_cohort(replace(cohort, event="death"), root / "death")
    unlabelled = [replace(case, outcome=None) for case in cohort.cases[:40]]
    save_cohort(cohort.with_cases(unlabelled), root / "unlabelled")
    return root


@pytest.fixture(scope="module")
def evaluation(folders):
    run = wardwatch("evaluate", folders / "labelled", *SEPSIS, "--out", folders / "report")
    assert run.status == 0, run.err
    document = json.loads((folders / "report" / "metrics.json").read_text())
    return document, (folders / "report" / "report.html").read_text(encoding="utf-8")


def measured(model, cohort):
    scored, _ = score_cohort(load_bundle(str(model)), cohort)
    return {name: estimate.value for name, estimate in measure(scored, resamples=0).items()}


def test_the_auroc_is_that_of_the_models_own_risks(evaluation, cohort):
    bundle = load_bundle("sepsis")
    risks = [risk_series(bundle, case.stay, case.hourly_times()).mean for case in cohort.cases]
    labels = [case.hourly_times() >= case.outcome.latest - 6 for case in cohort.cases]
    auroc = evaluation[0]["metrics"]["auroc"]
    assert auroc["value"] == pytest.approx(roc_auc_score(*map(np.concatenate, (labels, risks))))
    assert auroc["low"] < auroc["value"] < auroc["high"]


def test_every_figure_is_given_overall_and_every_stay_is_in_one_subgroup(evaluation, cohort):
    document, _ = evaluation
    assert all(own["value"] is not None for own in document["metrics"].values())
    assert list(document["subgroups"]) == ["hospital", "sex", "age_band"]
    for groups in document["subgroups"].values():
        assert sum(group["stays"] for group in groups.values()) == len(cohort.cases)
    assert 0.8 < document["coverage"]["heart_rate"]["covered"]["value"] < 0.97


def test_the_page_stands_alone_draws_every_term_and_keeps_text_as_text(evaluation):
    document, page = evaluation
    bundle = load_bundle("sepsis")
    links = re.findall(r'(?:src|href)="([^"]{0,25})', page)
    assert set(links) == {"data:image/svg+xml;base64"}
    assert len(links) == 5
    assert page.count("<svg") == len(term_curves(bundle)) + len(term_surfaces(bundle))
    assert f"{document['metrics']['auroc']['value']:.3f}" in page
    assert "<script" not in page
    assert "&lt;script&gt;" in page


def test_an_unlabelled_cohort_gets_no_figure_of_accuracy(folders, tmp_path):
    run = wardwatch("evaluate", folders / "unlabelled", *SEPSIS, "--out", tmp_path)
    metrics = json.loads((tmp_path / "metrics.json").read_text())["metrics"]
    assert (run.status, "no outcomes" in run.err) == (0, True)
    assert metrics["auroc"]["value"] is metrics["ppv"]["value"] is None
    assert 0 < metrics["silence_rate"]["value"] <= metrics["abstention_rate"]["value"] < 1


def test_the_default_model_runs_on_a_cohort_of_another_event(cohort, tmp_path):
    few = replace(cohort.with_cases(cohort.cases[:20] + cohort.cases[-5:]), event="death")
    save_cohort(few, tmp_path / "death")
    run = wardwatch("evaluate", tmp_path / "death", "--out", tmp_path / "report")
    assert (run.status, "judged here against death" in run.err) == (0, True)
    document = json.loads((tmp_path / "report" / "metrics.json").read_text())
    assert (document["model"], document["event"]) == (load_bundle().id, "sepsis")
    assert (document["cohort"]["event"], document["cohort"]["events"]) == ("death", 5)
    run = wardwatch("tune", tmp_path / "death", "--alerts-per-day", 0.1, "--out", tmp_path / "m")
    assert run.status == 0, run.err


def test_a_budget_is_tuned_without_labels(folders, cohort, tmp_path):
    options = (*SEPSIS, "--alerts-per-day", 0.2, "--abstain-share", 0.1, "--q", 0.8)
    run = wardwatch("tune", folders / "unlabelled", "--out", tmp_path / "site.json", *options)
    assert run.status == 0, run.err
    figures = measured(tmp_path / "site.json", cohort.with_cases(cohort.cases[:40]))
    assert 0.15 < figures["alerts_per_patient_day"] <= 0.2
    assert figures["abstention_rate"] - figures["silence_rate"] == pytest.approx(0.1, abs=0.002)
    tuned = load_bundle(str(tmp_path / "site.json"))
    assert tuned.policy.q == 0.8
    assert "0.2 alerts per patient-day" in tuned.card


def test_recalibration_mends_a_bundle_and_the_ppv_holds_under_it(folders, cohort, tmp_path):
    bundle = load_bundle("sepsis")
    bundle.with_event(hazard=bundle.hazard.recalibrated(1.5, 1.0)).save(tmp_path / "high.json")
    options = ("--model", tmp_path / "high.json", "--recalibrate", "--min-ppv", 0.2)
    run = wardwatch("tune", folders / "labelled", "--out", tmp_path / "site.json", *options)
    assert run.status == 0, run.err
    figures = measured(tmp_path / "site.json", cohort)
    assert figures["observed_over_expected"] == pytest.approx(1, abs=0.05)
    assert figures["ppv"] >= 0.2


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("labelled", (), "Say what to tune"),
        ("labelled", ("--alerts-per-day", 0.1, "--min-ppv", 0.2), "not both"),
        ("labelled", ("--min-ppv", 20), "0.2 for 20%"),
        ("labelled", ("--alerts-per-day", 0.1, "--q", 1), "q must be"),
        ("labelled", ("--recalibrate", "--abstain-share", 0.1), "go with"),
        ("unlabelled", ("--recalibrate",), "no outcomes"),
        ("death", ("--recalibrate",), "records death"),
        ("absent", ("--recalibrate",), "is not a cohort"),
    ],
)
def test_what_cannot_be_tuned_gets_one_line_and_no_file(folders, tmp_path, name, options, cause):
    run = wardwatch("tune", folders / name, *SEPSIS, "--out", tmp_path / "site.json", *options)
    assert (run.status, run.err.count("\n")) == (2, 1)
    assert cause in run.err
    assert list(tmp_path.iterdir()) == []
