"""Lets the requests on an event loop share their round trips to Postgres."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

from app.store.database import UNAVAILABLE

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

    def submit(self, item: Item) -> Awaitable[Answer]:
        loop = asyncio.get_running_loop()
        answer: asyncio.Future[Answer] = loop.create_future()
        self._waiting.append((item, answer))
        if self._working is None or self._working.done():
            self._working = loop.create_task(self._work_through())
        return answer

    async def _work_through(self) -> None:
        while self._waiting:
            group, self._waiting = self._waiting[:MOST_IN_GROUP], self._waiting[MOST_IN_GROUP:]
            try:
                answers = await self._work([item for item, _ in group])
                for (_, wanted), answer in zip(group, answers, strict=True):
                    if not wanted.done():
                        wanted.set_result(answer)
            except Exception as error:
                # Each later group would wait as long again to learn that Postgres is away.
                if isinstance(error, UNAVAILABLE):
                    group, self._waiting = group + self._waiting, []
                for _, wanted in group:
                    if not wanted.done():
                        wanted.set_exception(error)
