"""Lets the requests on an event loop share their round trips to Postgres."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Keeps a statement short, however many requests have piled up.
MOST_IN_GROUP = 256


class Gatherer(Generic[Item, Answer]):
    """Does `work` on one group of items at a time. Those that come meanwhile form the next.

    `work` returns an answer for each item. If it raises, it does so for the whole group.
    """

    def __init__(self, work: Callable[[list[Item]], Awaitable[Sequence[Answer]]]) -> None:
        self._work = work
        self._waiting: list[tuple[Item, asyncio.Future[Answer]]] = []
        self._working: asyncio.Task[None] | None = None
        self._alarm: asyncio.TimerHandle | None = None
        self._is_due = False
        self._began_at = -float("inf")

    async def submit(self, item: Item, pace_seconds: float = 0) -> Answer:
        """The item can wait for company until `pace_seconds` after the last group began."""
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[Answer] = loop.create_future()
        self._waiting.append((item, answer))
        if (left := self._began_at + pace_seconds - time.monotonic()) <= 0:
            self._begin()
        elif self._alarm is None:
            self._alarm = loop.call_later(left, self._begin)
        return await answer

    def _begin(self) -> None:
        self._is_due = True
        if self._working is None or self._working.done():
            self._working = asyncio.create_task(self._work_while_due())

    async def _work_while_due(self) -> None:
        while self._is_due:
            group, self._waiting = self._waiting[:MOST_IN_GROUP], self._waiting[MOST_IN_GROUP:]
            self._is_due, self._began_at = bool(self._waiting), time.monotonic()
            if self._alarm:
                self._alarm.cancel()
                self._alarm = None
            try:
                answers = await self._work([item for item, _ in group])
                for (_, wanted), answer in zip(group, answers, strict=True):
                    if not wanted.done():
                        wanted.set_result(answer)
            except Exception as error:
                for _, wanted in group:
                    if not wanted.done():
                        wanted.set_exception(error)
