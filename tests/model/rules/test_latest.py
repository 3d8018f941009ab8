import numpy as np

from model.readings.signals import CODES
from model.readings.stay import Readings
from model.rules.latest import latest


def test_one_time_gives_what_a_series_does_despite_ties_late_results_and_expiry():
    rng, names = np.random.default_rng(0), ("heart_rate", "spo2", "gcs", "fio2")
    signal = rng.choice([CODES[name] for name in names[:-1]], 90)
    time = rng.integers(0, 12, 90).astype(float)
    available = time + rng.choice([0.0, 0.0, 2.0], 90)
    readings = Readings(signal, time, rng.uniform(3, 100, 90), available)
    times = np.arange(-1.0, 38.0, 0.5)

    together = np.array(latest(readings, names, times))
    alone = np.concatenate([latest(readings, names, times[[i]]) for i in range(len(times))], axis=2)

    np.testing.assert_array_equal(alone, together)
    assert np.isfinite(together[:, :-1, 24]).all()
    assert np.isnan(together[:, :, [0, -1]]).all()
