"""How far a stage has come: a bar on a terminal, and a few plain lines in a log."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_MOST_LINES = 4
_QUIET_SECONDS = 60.0


def progress(
    items: Iterable[Item], title: str, unit: str, total: int | None = None
) -> Iterator[Item]:
    """`total` is needed where `items` has no length."""
    total = len(items) if total is None else total  # type: ignore[arg-type]
    if sys.stderr.isatty():
        yield from tqdm(items, title, total, unit=unit)
        return
    print(f"{title}: {total:,} {unit}{'s' * (total != 1)}", file=sys.stderr, flush=True)
    said, said_at = 0, time.monotonic()
    for done, item in enumerate(items):
        if done - said >= total / _MOST_LINES and time.monotonic() - said_at >= _QUIET_SECONDS:
            print(f"{title}: {done:,} of {total:,} done", file=sys.stderr, flush=True)
            said, said_at = done, time.monotonic()
        yield item
