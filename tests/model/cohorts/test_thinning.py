from model.cohorts.cohort import Case
from model.cohorts.thinning import thinned
from model.readings.charted import Charted
from tests.support.courses import lactates, stay_of, vitals


def test_thinning_keeps_a_set_every_few_hours_and_every_result():
    rows = [row for row in vitals(12) if row[:2] != ("temperature", 4)] + lactates([1, 2, 3], 1, 1)

    stay = thinned(Case("p", stay_of(rows), 0, 12, None), 4).stay

    times = [Charted.of(stay.readings, n).time.tolist() for n in ("spo2", "temperature", "lactate")]
    assert times == [[0, 4, 8, 12], [0, 5, 8, 12], [1, 2, 3]]
    assert stay.hours_between_vitals == 4
