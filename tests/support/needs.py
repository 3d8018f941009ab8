"""What a test does on a machine that lacks something it needs."""

import os

import pytest


def lacking(what):
    """Skips the test, except under CI, where no test may be skipped."""
    stop = pytest.fail if os.environ.get("CI") else pytest.skip
    stop(f"needs {what}")
