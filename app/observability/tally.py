"""Counters that every process adds to and any process can read.

A scrape reaches one API process, while the events happen in all of them and in workers on other
machines. Each process therefore counts in memory, and a thread adds its counts to one Redis hash
every second. An emptied Redis looks to Prometheus like any other counter reset.
"""

import atexit
import json
import os
import threading
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import cast

import redis

HASH = "wardwatch:metrics"
PUBLISH_SECONDS = 1.0

Series = tuple[str, ...]
"""A metric's name, followed by its label values."""


class Tally:
    def __init__(self) -> None:
        self._redis: redis.Redis | None = None
        self._start_afresh()
        # A forked child inherits the parent's counts, which are not its to publish, and no thread.
        os.register_at_fork(after_in_child=self._start_afresh)
        atexit.register(self.publish)

    def _start_afresh(self) -> None:
        self._lock = threading.Lock()
        self._publishing = threading.Lock()
        self._unpublished: defaultdict[Series, float] = defaultdict(float)
        self._publisher: threading.Thread | None = None

    def share_through(self, client: redis.Redis) -> None:
        with self._publishing:  # The last client closes as it is dropped.
            self._redis = client

    def add(self, counts: Mapping[Series, float]) -> None:
        with self._lock:
            for series, amount in counts.items():
                self._unpublished[series] += amount
            if self._publisher is None and self._redis is not None:
                self._publisher = threading.Thread(target=self._publish_for_ever, daemon=True)
                self._publisher.start()

    def publish(self) -> None:
        """Hand this process's counts over. While Redis is away they wait here."""
        with self._publishing:
            if self._redis is None or not self._unpublished:
                return
            with self._lock:
                counts, self._unpublished = self._unpublished, defaultdict(float)
            transaction = self._redis.pipeline()
            for series, amount in counts.items():
                transaction.hincrbyfloat(HASH, json.dumps(series), amount)
            try:
                transaction.execute()
            except redis.RedisError:
                self.add(counts)

    def totals(self) -> dict[Series, float] | None:
        """The sums over all processes, or None while Redis is away."""
        if self._redis is None:
            return None
        self.publish()
        try:
            stored = cast(dict[bytes, bytes], self._redis.hgetall(HASH))
        except redis.RedisError:
            return None
        return {tuple(json.loads(series)): float(total) for series, total in stored.items()}

    def _publish_for_ever(self) -> None:
        while True:
            time.sleep(PUBLISH_SECONDS)
            self.publish()
