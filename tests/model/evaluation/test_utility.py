import numpy as np
import pytest

from model.cohorts.cohort import Cohort
from model.cohorts.physionet2019 import find_records, read_record
from model.evaluation.rows import Rows
from model.evaluation.utility import best_threshold, challenge_label, utility
from model.readings.signals import CODES


def test_the_organisers_check_value_and_labels(physionet2019_dir):
    cases, alarms, labels = [], [], []
    for path in find_records(physionet2019_dir / "training_setA")[:1000]:
        record = read_record(path)
        readings = record.case.stay.readings
        fast = (readings.signal == CODES["heart_rate"]) & (readings.value > 100)
        cases.append(record.case)
        alarms += list(np.isin(record.times, readings.time[fast]))
        labels += [line.endswith("1") for line in path.read_text().splitlines()[1:]]
    since_onset = Rows.of(Cohort(tuple(cases), "sepsis", "physionet2019", "", ())).since_onset
    assert len(alarms) == 39_108
    assert utility(since_onset, alarms) == pytest.approx(0.0249061079, abs=1e-10)
    assert challenge_label(since_onset).tolist() == labels


def test_the_scale_runs_from_no_alarms_to_the_best():
    since_onset = np.append(np.arange(-30.0, 10), np.full(50, -np.inf))
    assert utility(since_onset, (since_onset >= -12) & (since_onset <= 3)) == 1
    assert utility(since_onset, np.zeros(90)) == 0
    assert np.isnan(utility(since_onset[-50:], np.ones(50)))


def test_the_best_threshold_equals_trying_every_one():
    random = np.random.default_rng(0)
    since_onset = np.append(np.tile(np.arange(-30.0, 4), 5), np.full(3000, -np.inf))
    score = np.round(random.normal(since_onset > -12), 1)
    best = max(np.unique(score), key=lambda level: utility(since_onset, score >= level))
    assert best_threshold(since_onset, score) == best
    assert best_threshold(since_onset[-3000:], score[-3000:]) == np.inf
