"""Waiting on a condition rather than for a time."""

import time


def eventually(check, seconds=90, every=0.1):
    """The first truthy result of `check`. The deadline is generous, as the machine may be busy."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still {result!r} after {seconds} s"
        time.sleep(every)
    return result
