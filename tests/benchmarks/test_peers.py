from dataclasses import replace

import numpy as np
import pytest

from benchmarks import peers_trees
from benchmarks.peers import peer_predictions
from benchmarks.peers_features import Chart, news2, qsofa, tree_features
from benchmarks.peers_protocol import compare, splits
from model.cohorts.cohort import Case, Cohort
from model.cohorts.physionet2019 import SIGNAL_OF_COLUMN, find_records, read_case
from model.evaluation.folds import is_reserved
from model.evaluation.rows import Rows
from model.events.outcome import Outcome
from model.readings.stay import Readings, Stay


@pytest.fixture(scope="module")
def cohort(physionet2019_dir):
    cases = tuple(map(read_case, find_records(physionet2019_dir)[::50]))
    signals = tuple(SIGNAL_OF_COLUMN.values())
    return Cohort(cases, "sepsis", "", "", signals, ("age",), trusted_hours=36)


def test_features_use_neither_the_future_nor_another_stay(cohort):
    rows = Rows.of(cohort.with_cases(cohort.cases[:5]))
    case = cohort.cases[3]
    stay = replace(case.stay, readings=case.stay.readings.known_at(case.start + 6))
    alone = Rows.of(cohort.with_cases([replace(case, stay=stay, end=case.start + 6)]))
    among_others = tree_features(Chart(rows))[1][rows.case == 3][:7]
    np.testing.assert_allclose(tree_features(Chart(alone))[1], among_others, atol=1e-5)


def test_bedside_scores_at_the_edges_of_their_bands(cohort):
    signals = ("respiratory_rate", "spo2", "systolic_bp", "heart_rate", "temperature", "fio2")
    hours = [(20, 96, 111, 90, 38.0, 21), (21, 95, 110, 91, 38.1, 24), (25, 91, 90, 131, 35.0, 60)]
    readings = Readings.from_rows(
        (signal, hour, value)
        for hour, values in enumerate(hours, start=1)
        for signal, value in zip(signals, values, strict=True)
    )
    chart = Chart(Rows.of(cohort.with_cases([Case("a", Stay(readings), 0, 4, None)])))
    assert news2(chart).tolist() == [0, 0, 8, 17, 17]
    assert qsofa(chart).tolist() == [0, 0, 0, 2, 2]


def test_each_stay_is_tested_once_unless_reserved(cohort):
    rows = Rows.of(cohort)
    reserved = np.array([is_reserved(case.id) for case in cohort.cases])[rows.case]
    folds = splits(rows, "cross_validation")
    assert (np.sum([split.test for split in folds], axis=0) == ~reserved).all()
    for split in [*folds, *splits(rows, "a_to_b")]:
        assert not set(rows.case[split.training]) & set(rows.case[split.test])


def test_no_peer_sees_the_outcomes_that_it_is_tested_on(cohort, tmp_path, monkeypatch):
    monkeypatch.setattr(peers_trees, "CHOICES", {"num_leaves": (4, 8)})
    rows = Rows.of(cohort)
    predictions = peer_predictions(rows, "a_to_b", tmp_path)
    falsified = cohort.with_cases(
        replace(case, outcome=Outcome("observed", 9, 9)) if case.site == "B" else case
        for case in cohort.cases
    )
    for peer, other in peer_predictions(Rows.of(falsified), "a_to_b", tmp_path).items():
        np.testing.assert_array_equal(other.score, predictions[peer].score)
        np.testing.assert_array_equal(other.alarm, predictions[peer].alarm)
    assert len(list(tmp_path.glob("*.npz"))) == 2

    figures, leads = compare(rows, "a_to_b", predictions, resamples=20)
    trees, clock = figures["lightgbm"]["auroc"].value, figures["clock"]["auroc"].value
    assert len(np.unique(predictions["lightgbm"].score)) > 100
    assert leads["clock"]["auroc"].value == pytest.approx(clock - trees)
