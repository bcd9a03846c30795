"""Many small calls in one transaction, and one large job in many."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Generic, TypeVar

from domain.errors import Unavailable
from store.database import Database, Session

Item = TypeVar("Item")
Result = TypeVar("Result")

# Called between batches, so that Temporal can tell a long activity from a dead one.
Heartbeat = Callable[[], None]


def no_heartbeat() -> None:
    """For a job that nothing watches."""


async def in_batches(
    database: Database, batch: Callable[[Session], Awaitable[int]], heartbeat: Heartbeat
) -> int:
    """Runs `batch` in one transaction after another until it counts nothing. Returns the total."""
    total = 0
    while True:
        async with database.transaction() as tx:
            count = await batch(tx)
        if not count:
            return total
        total += count
        heartbeat()


class Batcher(Generic[Item, Result]):
    """Group commit: calls that arrive while one batch runs share the next.

    `run` takes items and returns one result for each, in order.

    A transaction costs about the same for one item as for ten. So while `more_coming`, asked with
    the number waiting, says that others are on their way, a batch waits for them up to `linger`.
    """

    def __init__(
        self,
        run: Callable[[list[Item]], Awaitable[Sequence[Result]]],
        max_items: int = 256,
        more_coming: Callable[[int], bool] = lambda _: False,
        linger: float = 0,
    ) -> None:
        self._run = run
        self._max_items = max_items
        self._waiting: deque[tuple[Item, asyncio.Future[Result]]] = deque()
        self._more_coming, self._linger = more_coming, linger
        self._arrived = asyncio.Event()
        self._runner: asyncio.Task[None] | None = None

    def submit(self, item: Item) -> asyncio.Future[Result]:
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.append((item, future))
        self._arrived.set()
        if self._runner is None or self._runner.done():
            self._runner = asyncio.create_task(self._drain())
        return future

    async def idle(self) -> None:
        if self._runner:
            await self._runner

    async def _drain(self) -> None:
        while self._waiting:
            if self._should_wait():
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._linger):
                        while self._should_wait():
                            self._arrived.clear()
                            await self._arrived.wait()
            size = min(len(self._waiting), self._max_items)
            await self._settle([self._waiting.popleft() for _ in range(size)])

    def _should_wait(self) -> bool:
        return len(self._waiting) < self._max_items and self._more_coming(len(self._waiting))

    async def _settle(self, batch: list[tuple[Item, asyncio.Future[Result]]]) -> None:
        try:
            results = await self._run([item for item, _ in batch])
        except Unavailable as error:
            # Those who queued behind an outage should not sit through its timeout again.
            batch += self._waiting
            self._waiting.clear()
            _fail(batch, error)
        except Exception as error:
            if len(batch) == 1:
                _fail(batch, error)
                return
            # One item's fault must not reach the others.
            for entry in batch:
                await self._settle([entry])
        else:
            for (_, future), result in zip(batch, results, strict=True):
                if not future.done():
                    future.set_result(result)


def _fail(batch: list[tuple[Item, asyncio.Future[Result]]], error: Exception) -> None:
    for _, future in batch:
        if not future.done():
            future.set_exception(error)
