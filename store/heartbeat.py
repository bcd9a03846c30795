"""Keeping a transaction that holds a lock open while the work happens elsewhere."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

Result = TypeVar("Result")


async def with_heartbeat(
    execute: Callable[[str], Awaitable[object]], seconds: float, work: Awaitable[Result]
) -> Result:
    """Stops the work if the transaction's connection is lost.

    Postgres ends a transaction that stays idle, and so frees its lock if we freeze.
    """
    task = asyncio.ensure_future(work)
    try:
        while not (await asyncio.wait([task], timeout=seconds))[0]:
            await execute("SELECT")
        return task.result()
    finally:
        task.cancel()
        await asyncio.wait([task])
