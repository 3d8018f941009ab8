from dataclasses import replace

import numpy as np
import pytest

from model.cohorts.cohort import Case
from model.errors import InputError
from model.events.outcome import Outcome
from model.readings.stay import Readings, Stay
from model.study.sample import Design, draw_sample, evaluation_points
from tests.support.paper import toy_cohort


@pytest.mark.parametrize(
    ("end", "outcome", "expected"),
    [
        (100.25, Outcome("right", 100.25, np.inf), [52, 64, 76, 88, 100]),
        (103, Outcome("observed", 100.25, 100.25), [52, 64, 76, 88, 100]),
        (9.25, Outcome("interval", 200, 224), [1, 3, 5, 7, 9]),
        (20, Outcome("interval", 0, 7), []),
        (20, None, []),
    ],
)
def test_five_points_end_a_quarter_of_an_hour_early(end, outcome, expected):
    case = Case("a", Stay(Readings.from_rows([])), 0.0, end, outcome)
    assert list(evaluation_points(case)) == expected


def test_the_sides_share_no_stay_and_have_the_papers_share_of_events():
    train, test = draw_sample(toy_cohort(600), Design(stays=260))
    ids = [{case.id for case in side.cohort.cases} for side in (train, test)]
    assert (len(ids[0]), len(ids[1]), len(ids[0] & ids[1])) == (195, 65, 0)
    assert train.label.mean() == test.label.mean() == pytest.approx(0.123, abs=0.001)


def test_stays_need_readings_of_every_signal_unless_that_is_waived():
    cohort = toy_cohort(200)
    lacking = replace(cohort, signals=(*cohort.signals, "gcs"))
    with pytest.raises(InputError, match="0 with shock and 0 without"):
        draw_sample(lacking, Design())
    assert draw_sample(lacking, Design(min_readings=0))[0].cohort.cases
