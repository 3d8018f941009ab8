"""Loading TensorFlow for the commands that train."""

import importlib
import importlib.util
import logging
import os
import sys
from pathlib import Path

from model.errors import InputError


def load_tensorflow(purpose: str) -> None:
    """Import it without its notes on GPUs, which it writes before it reads any log level."""
    if importlib.util.find_spec("gpflow") is None:
        raise InputError(f"{purpose} needs TensorFlow: install Wardwatch with its `train` extra.")
    if "TF_CPP_MIN_LOG_LEVEL" in os.environ:  # The user wants a say in what it prints.
        return
    os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
    sys.stderr.flush()
    kept = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        importlib.import_module("tensorflow").config.list_physical_devices()
    finally:
        os.dup2(kept, 2)
        os.close(kept)
    logging.getLogger("tensorflow").setLevel(logging.ERROR)
