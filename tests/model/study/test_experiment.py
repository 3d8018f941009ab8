import json

import pytest

from model.cohorts.storage import save_cohort
from model.training.paper import workers
from tests.support.command import wardwatch
from tests.support.paper import toy_cohort


@pytest.mark.timeout(900)
def test_one_command_runs_every_method_and_each_finds_a_plain_signal(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "cpu_count", lambda: 1)
    save_cohort(toy_cohort(200), tmp_path / "cohort")
    options = "--stays 130 --test-share 0.4 --iterations 40 --local-iterations 20"
    options += " --outcome-iterations 2"
    run = wardwatch("study", tmp_path / "cohort", "--out", tmp_path / "study", *options.split())
    assert run.status == 0, run.err

    assert sorted(path.name for path in tmp_path.iterdir()) == ["cohort", "study"]
    written = sorted(path.name for path in (tmp_path / "study").iterdir())
    assert written == ["curves.png", "patient.png", "report.md", "results.json"]
    results = json.loads((tmp_path / "study" / "results.json").read_text())
    assert (results["train"]["events"], results["test"]["events"]) == (10, 6)
    auc = {name: figures["auc"] for name, figures in results["methods"].items()}
    assert {"J-LTM", "MoGP", "JM", "LR", "SVM", "RNN", "Wardwatch"} <= auc.keys()
    assert {name: own["value"] for name, own in auc.items() if own["value"] < 0.65} == {}
    for pair in results["differences"]:
        lead = auc[pair["method"]]["value"] - auc[pair["against"]]["value"]
        assert pair["lead"]["auc"]["value"] == lead
        assert f"| {pair['method']} − {pair['against']} | {lead:+.3f}" in run.out
