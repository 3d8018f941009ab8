"""Has another process fill Numba's cache, as compiling takes 100 MB that are never given back."""

import subprocess
import sys
from contextlib import suppress

from model.numerics.compiled_cache import cache_folder

_MOST_SECONDS = 300


def rehearse_elsewhere() -> None:
    """Once for each version of the code. What it leaves undone is compiled where it is needed."""
    if (folder := cache_folder(__name__)) is None or (folder / "rehearsed").exists():
        return
    with suppress(OSError, subprocess.SubprocessError):
        command, silent = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
        subprocess.run(command, stdout=silent, stderr=silent, timeout=_MOST_SECONDS, check=True)
        (folder / "rehearsed").touch()


def _rehearse() -> None:
    """All that an assessment and a chart take, on a stay that is long enough for a refit."""
    import numpy as np

    from model.bundles.bundle import load_bundle
    from model.prediction.assess import assess_events, event_series
    from model.prediction.curves import signal_curves
    from model.prediction.resumption import resume
    from model.readings.stay import Readings, Stay

    rows = [("heart_rate", hour, 80.0 + hour % 7) for hour in range(48)]
    bundle, stay = load_bundle(), Stay(Readings.from_rows(rows))
    resume(bundle, stay, 48.0, None)
    assess_events(bundle, stay, 48.0)
    event_series(bundle, stay, np.array([24.0, 48.0]))
    signal_curves(bundle, stay, 48.0)


if __name__ == "__main__":
    _rehearse()
