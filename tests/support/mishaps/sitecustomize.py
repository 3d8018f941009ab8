"""With this folder on PYTHONPATH, a worker meets with mishaps halfway through chosen fits.

$MISHAPS/<age> lists what befalls a patient of that age, one word for each fit. The word is struck
off as it happens, once the parameters have been fitted and before the filter has run.
"""

import ctypes
import os
import resource
import sys
import time
from pathlib import Path


def _install():
    import model.prediction.resumption
    from model.longitudinal import tracking

    resume, refit, plan = model.prediction.resumption.resume, tracking.refit, None

    def resume_with_plan(bundle, stay, *rest):
        nonlocal plan
        plan = Path(os.environ["MISHAPS"], f"{stay.covariates.get('age', 0):g}")
        return resume(bundle, stay, *rest)

    def refit_with_mishap(*arguments, **options):
        fit = refit(*arguments, **options)
        if plan.exists() and (words := plan.read_text().split()):
            plan.with_suffix(".next").write_text(" ".join(words[1:]))
            plan.with_suffix(".next").replace(plan)
            if words[0] == "segfault":
                resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
                ctypes.string_at(0)
            time.sleep(3600)
        return fit

    model.prediction.resumption.resume, tracking.refit = resume_with_plan, refit_with_mishap


if sys.orig_argv[-1] == "worker":
    _install()
