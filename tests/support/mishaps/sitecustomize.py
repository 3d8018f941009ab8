"""With this folder on PYTHONPATH, a worker meets with mishaps halfway through chosen fits.

$MISHAPS/<age> lists what befalls a patient of that age, one word for each fit. The word is struck
off as it happens, once the parameters have been fitted and before the filter has run. A fit may
`segfault`, `hang`, or `wait` until there is a file <age>.go.
"""

import ctypes
import os
import resource
import sys
import threading
import time
from pathlib import Path


def _install():
    import model.prediction.resumption
    from model.longitudinal import tracking

    resume, refit, current = model.prediction.resumption.resume, tracking.refit, threading.local()

    def resume_with_plan(bundle, stay, *rest):
        current.plan = Path(os.environ["MISHAPS"], f"{stay.covariates.get('age', 0):g}")
        return resume(bundle, stay, *rest)

    def refit_with_mishap(*arguments, **options):
        own, fit = current.plan, refit(*arguments, **options)
        if own.exists() and (words := own.read_text().split()):
            own.with_suffix(".next").write_text(" ".join(words[1:]))
            own.with_suffix(".next").replace(own)
            if words[0] == "segfault":
                resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
                ctypes.string_at(0)
            while words[0] == "hang" or not own.with_suffix(".go").exists():
                time.sleep(0.1)
        return fit

    model.prediction.resumption.resume, tracking.refit = resume_with_plan, refit_with_mishap


if sys.orig_argv[-1] == "worker":
    _install()
