"""The three classification baselines.

Their forecasts for training points are out-of-fold, since a flexible model's fit to its own
training data would choose a useless operating point.
"""

from typing import NamedTuple

import numpy as np
import tf_keras
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.svm import SVC

from model.numerics.arrays import Bools, Floats, Ints
from model.study.forecasts import Forecast, Method

Folds = list[tuple[Ints, Ints]]

_RNN_UNITS = 32
_RNN_MOST_EPOCHS = 60
_RNN_BATCH = 128


class Sequences(NamedTuple):
    bins: Floats  # [points, steps, D]
    covariates: Floats  # [points, P]

    def flat(self) -> Floats:
        return np.hstack([self.bins.reshape(len(self.bins), -1), self.covariates])

    def by_step(self) -> Floats:
        repeated = np.repeat(self.covariates[:, None], self.bins.shape[1], axis=1)
        return np.concatenate([self.bins, repeated], axis=2)


def logistic_regression(train: Sequences, test: Sequences, label: Bools, folds: Folds) -> Method:
    grid = {"C": np.logspace(-4, 1, 6)}
    return _tuned(LogisticRegression(max_iter=1000), grid, train, test, label, folds)


def support_vector_machine(train: Sequences, test: Sequences, label: Bools, folds: Folds) -> Method:
    grid = {"C": np.array([0.1, 1, 10]), "gamma": np.array([0.1, 0.5, 2.5]) / train.flat().shape[1]}
    return _tuned(SVC(kernel="rbf", class_weight="balanced"), grid, train, test, label, folds)


def recurrent_network(
    train: Sequences, test: Sequences, label: Bools, folds: Folds, seed: int
) -> Method:
    """An LSTM. The folds choose how long it trains."""
    steps, target = train.by_step(), label.astype(float)
    tf_keras.utils.set_random_seed(seed)
    prior_odds = tf_keras.initializers.Constant(np.log(target.mean() / (1 - target.mean())))
    network = tf_keras.Sequential(
        [
            tf_keras.Input(steps.shape[1:]),
            tf_keras.layers.LSTM(_RNN_UNITS, dropout=0.2),
            tf_keras.layers.Dense(1, "sigmoid", bias_initializer=prior_odds),
        ]
    )
    network.compile(tf_keras.optimizers.legacy.Adam(2e-3), "binary_crossentropy")
    untrained = network.get_weights()

    def fit(rows: Ints, epochs: int, **options: object) -> dict[str, list[float]]:
        # One network is reset and reused, since tracing it takes longer than training it.
        network.set_weights(untrained)
        network.optimizer.set_weights([0 * part for part in network.optimizer.get_weights()])
        run = network.fit(steps[rows], target[rows], _RNN_BATCH, epochs, verbose=0, **options)
        return run.history

    def predict(sequences: Floats) -> Floats:
        return network(sequences, training=False).numpy()[:, 0].astype(float)

    out_of_fold, best_epochs = np.empty(len(steps)), []
    for kept, held in folds:
        stop = tf_keras.callbacks.EarlyStopping(patience=4, restore_best_weights=True)
        validation = steps[held], target[held]
        history = fit(kept, _RNN_MOST_EPOCHS, validation_data=validation, callbacks=[stop])
        best_epochs.append(1 + np.argmin(history["val_loss"]))
        out_of_fold[held] = predict(steps[held])
    fit(np.arange(len(steps)), round(float(np.mean(best_epochs))))
    return Method(Forecast.point(out_of_fold), Forecast.point(predict(test.by_step())))


def _tuned(
    estimator: BaseEstimator,
    grid: dict[str, Floats],
    train: Sequences,
    test: Sequences,
    label: Bools,
    folds: Folds,
) -> Method:
    """The best of `grid` by cross-validation, its margins made probabilities by Platt's method."""
    search = GridSearchCV(estimator, grid, scoring="roc_auc", cv=folds).fit(train.flat(), label)
    best = search.best_estimator_
    margin = cross_val_predict(best, train.flat(), label, cv=folds, method="decision_function")
    platt = LogisticRegression().fit(margin[:, None], label)
    # Margins that are no better than chance must not come out reversed.
    platt.coef_ = np.abs(platt.coef_)
    margins = (margin, best.decision_function(test.flat()))
    return Method(*(Forecast.point(platt.predict_proba(m[:, None])[:, 1]) for m in margins))
