"""Runs the study and writes its folder."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from model.cohorts.cohort import Cohort
from model.evaluation.bootstrap import Bootstrap
from model.files import staged_folder
from model.study import methods
from model.study.judging import Verdict
from model.study.loadings import describe_loadings
from model.study.plots import plot_curves, plot_patient
from model.study.posteriors import fit_joint_model
from model.study.report import render
from model.study.sample import POINTS_PER_STAY, Design, Side, draw_sample
from model.training.paper.settings import Recipe
from model.training.paper.windows import Inputs, paper_readings
from model.training.settings import TrainingSettings

RESAMPLES = 1000

COMPARISONS = (
    (methods.JOINT, methods.TWO_STAGE),
    (methods.REFITTED, methods.TWO_STAGE),
    (methods.JOINT, methods.JOINT_POINT),
    (methods.REFITTED, methods.REFITTED_POINT),
    (methods.DEFAULT, methods.DEFAULT_POINT),
    (methods.DEFAULT, methods.JOINT),
)


def run_study(cohort: Cohort, design: Design, recipe: Recipe, out: Path) -> str:
    """Write the results to `out`, and return the report.

    Until the study is done, its slow stages are kept beside `out`, so that a rerun resumes.
    """
    train, test = draw_sample(cohort, design)
    inputs = Inputs.learn(train.cohort, train.times)
    steps = min(recipe.iterations, TrainingSettings.iterations)
    settings = TrainingSettings(iterations=steps, seed=design.seed)
    checkpoints = out.resolve().with_name(f"{out.resolve().name}.checkpoint")
    with staged_folder(out) as staging:
        # J-LTM is slowest and comes last, so that a cohort which another refuses fails early.
        default = methods.default_methods(train, test, settings)
        classifiers = methods.classifier_methods(inputs, train, test, design.seed)
        theta, on_train, on_test = fit_joint_model(train, test, inputs, recipe, checkpoints)
        hazards = methods.hazard_methods(theta, inputs, (train, test), (on_train, on_test))

        bootstrap = Bootstrap(len(test.cohort.cases), RESAMPLES, design.seed)
        verdicts = {
            name: Verdict.of(method, train, test, bootstrap)
            for name, method in (hazards | classifiers | default).items()
        }
        last = slice(POINTS_PER_STAY - 1, None, POINTS_PER_STAY)
        loadings = np.concatenate([on_train.loadings[last], on_test.loadings[last]])
        results = {
            "source": cohort.source,
            "event": cohort.event,
            "credit": cohort.credit,
            "design": asdict(design),
            "recipe": asdict(recipe),
            "resamples": RESAMPLES,
            "train": _size(train),
            "test": _size(test),
            "signals": inputs.signals,
            "covariates": inputs.covariates + inputs.milestones,
            "global_parameters": {name: part.tolist() for name, part in theta._asdict().items()},
            "methods": {name: verdict.summary() for name, verdict in verdicts.items()},
            "differences": [
                {"method": one, "against": other, "lead": verdicts[one].lead_over(verdicts[other])}
                for one, other in COMPARISONS
            ],
            "loadings": describe_loadings(inputs.signals, loadings),
        }
        report = render(results)
        (staging / "results.json").write_text(json.dumps(results, indent=1), encoding="utf-8")
        (staging / "report.md").write_text(report, encoding="utf-8")
        shown = {name: verdict for name, verdict in verdicts.items() if "point policy" not in name}
        plot_curves(shown, staging / "curves.png")
        example = _example(test)
        case, at = test.cohort.cases[example], test.times[example][-1]
        plot_patient(theta, inputs, recipe, case, at, staging / "patient.png")
    shutil.rmtree(checkpoints)
    return report


def _size(side: Side) -> dict[str, Any]:
    return {"stays": len(side.cohort.cases), "events": int(side.label.sum()) // POINTS_PER_STAY}


def _example(side: Side) -> int:
    """The first stay with the event among those with most signals; its risk plays no part."""

    def signals(index: int) -> int:
        known = paper_readings(side.cohort.cases[index].stay).known_at(side.times[index][-1])
        return len(set(known.signal))

    return int(max(np.unique(side.landmarks.case[side.label]), key=signals))
