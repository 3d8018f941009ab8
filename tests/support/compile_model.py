"""Compiles the model once, so that the processes the tests start do not each do it."""

from model.bundles.bundle import load_bundle
from model.prediction.curves import signal_curves
from model.prediction.resumption import resume
from tests.support.courses import decline, stay_of

if __name__ == "__main__":
    stay = stay_of(decline())
    for bundle in (load_bundle(), load_bundle("sepsis")):
        resume(bundle, stay, 24.0, None)
        signal_curves(bundle, stay, 24.0)
