"""Trains every method on the training stays, and gathers its forecasts for both sides."""

from collections.abc import Mapping

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold

from model.bundles.bundle import Bundle
from model.bundles.parts import EventModel
from model.hazard.horizon import exposure
from model.numerics.arrays import Floats, Ints
from model.prediction.assess import risk_series
from model.study import classifiers
from model.study.bins import imputed_bins
from model.study.classifiers import Folds, Sequences
from model.study.forecasts import HORIZON_HOURS, Forecast, Method
from model.study.posteriors import Posteriors
from model.study.sample import Side
from model.study.splines import SplinePrior
from model.study.two_stage import Features, fit_hazard, forecast
from model.training.fast import landmarks_of, learn_hazards, learn_signals
from model.training.paper.parameters import Globals
from model.training.paper.windows import Inputs
from model.training.plan import FIRST_POLICY
from model.training.preparation import trainable
from model.training.settings import TrainingSettings

JOINT = "J-LTM"
JOINT_POINT = "J-LTM, point policy"
REFITTED = "J-LTM, hazard refitted"
REFITTED_POINT = "J-LTM, hazard refitted, point policy"
TWO_STAGE = "MoGP"
DEFAULT = "Wardwatch"
DEFAULT_POINT = "Wardwatch, point policy"


def hazard_methods(
    theta: Globals, inputs: Inputs, sides: tuple[Side, Side], fits: tuple[Posteriors, Posteriors]
) -> dict[str, Method]:
    """J-LTM and the two-stage models, which share its hazard's form and its history rate."""
    covariates = [_covariates(inputs, side) for side in sides]

    def fitted(features: list[Features]) -> Method:
        hazard = fit_hazard(theta, features[0], sides[0].landmarks)
        return Method(*(forecast(hazard, own) for own in features))

    def two_stage(means: list[Floats]) -> Method:
        features = [Features.certain(*pair) for pair in zip(covariates, means, strict=True)]
        return fitted(features).under_point_policy()

    uncertain = [Features(x, f.mean, f.covariance) for x, f in zip(covariates, fits, strict=True)]
    joint = Method(*(forecast(theta, own) for own in uncertain))
    # The baselines' hazards are fitted to convergence and AdaGrad's is not. This one tells a
    # difference between the models from a difference between the optimisers.
    refitted = fitted(uncertain)
    return {
        JOINT: joint,
        JOINT_POINT: joint.under_point_policy(),
        REFITTED: refitted,
        REFITTED_POINT: refitted.under_point_policy(),
        TWO_STAGE: two_stage([fit.mean for fit in fits]),
        "JM": two_stage(_spline_histories(inputs, sides, float(np.exp(theta.log_history_rate)))),
    }


def classifier_methods(inputs: Inputs, train: Side, test: Side, seed: int) -> dict[str, Method]:
    on_train, on_test = (
        Sequences(bins, _covariates(inputs, side))
        for bins, side in zip(imputed_bins(inputs, train, test), (train, test), strict=True)
    )
    problem = on_train, on_test, train.label, folds_by_stay(train)
    return {
        "LR": classifiers.logistic_regression(*problem),
        "SVM": classifiers.support_vector_machine(*problem),
        "RNN": classifiers.recurrent_network(*problem, seed),
    }


def default_methods(train: Side, test: Side, settings: TrainingSettings) -> dict[str, Method]:
    """Wardwatch's default method, on all the cohort's signals.

    Its hazard is flexible, so as for the classifiers its training forecasts are out-of-fold.
    """
    cohort = trainable(train.cohort)
    model = learn_signals(cohort, settings)
    table = landmarks_of(cohort, model, settings)

    def fit(cases: Ints) -> Bundle:
        rows = np.flatnonzero(np.isin(table.case, cases))
        hazard = learn_hazards(table, model, rows, settings).bedside
        return Bundle("study", "fast", model, (EventModel(cohort.event, hazard, FIRST_POLICY),))

    whole = fit(train.landmarks.case)
    out_of_fold: dict[int, Bundle] = {}
    for kept, held in folds_by_stay(train):
        out_of_fold |= dict.fromkeys(train.landmarks.case[held], fit(train.landmarks.case[kept]))

    def forecast_on(side: Side, bundles: Mapping[int, Bundle]) -> Forecast:
        means, sds = [], []
        for index, (case, times) in enumerate(zip(side.cohort.cases, side.times, strict=True)):
            bundle = bundles.get(index, whole)
            series = risk_series(bundle, case.stay, times)
            # The folds' slopes differ. Moving each into the log-hazard leaves H as it is.
            tilt = np.log(exposure(bundle.hazard.slope, HORIZON_HOURS) / HORIZON_HOURS)
            means.append(series.log_hazard_mean + tilt)
            sds.append(series.log_hazard_sd)
        return Forecast.of_log_hazard(np.concatenate(means), np.concatenate(sds), 0.0)

    method = Method(forecast_on(train, out_of_fold), forecast_on(test, {}))
    return {DEFAULT: method, DEFAULT_POINT: method.under_point_policy()}


def folds_by_stay(side: Side) -> Folds:
    return list(StratifiedGroupKFold(2).split(side.label, side.label, side.landmarks.case))


def _covariates(inputs: Inputs, side: Side) -> Floats:
    cases = zip(side.cohort.cases, side.times, strict=True)
    return np.concatenate([inputs.covariates_at(case.stay, times) for case, times in cases])


def _spline_histories(inputs: Inputs, sides: tuple[Side, Side], rate: float) -> list[Floats]:
    windows = [[inputs.window(*point) for point in side.points] for side in sides]
    prior = SplinePrior.learn(windows[0])
    return [np.array([prior.history(window, rate) for window in own]) for own in windows]
