from importlib.metadata import version

from tests.support.command import Run, wardwatch


def test_the_version_is_printed():
    assert wardwatch("--version") == Run(0, f"wardwatch {version('wardwatch')}\n", "")
