"""Publishing, against a bare route."""

import time
from collections.abc import Awaitable, Callable

from bench.payload import event
from bench.report import Figures, Row, Section
from bench.rig import fresh_rig, post_all
from cli.embedded.child import free_port

CLIENTS = 32
SINGLES = 12_000
BATCHED = 60_000


async def rate(count: int, send: Callable[[int], Awaitable[None]]) -> float:
    await send(1000)
    started = time.monotonic()
    await send(count)
    return count / (time.monotonic() - started)


async def measure() -> Figures:
    async with fresh_rig() as rig:
        port = free_port()
        await rig.module("bench.baselines.bare_route", port)
        body = event("bench")
        figures = {
            "bare": await rate(SINGLES, lambda n: post_all(port, "", "/rows", body, n, CLIENTS))
        }
    for worker in ("none", "same"):
        async with fresh_rig() as rig:
            await rig.steadyhook(worker=worker)
            await rig.endpoint("/ok")
            figures[f"single {worker}"] = await rate(
                SINGLES, lambda n: rig.publish(n, clients=CLIENTS)
            )
            figures[f"batch {worker}"] = await rate(
                BATCHED, lambda n: rig.publish_batches(n, clients=4)
            )
    return figures


SECTION = Section(
    measure,
    [
        Row("Single publishes a second, API alone", "single none", "bare", at_least=0.5),
        Row("Batched events a second, API alone", "batch none", "bare", at_least=5),
        Row("Single, while the same process delivers", "single same", "bare"),
        Row("Batched, while the same process delivers", "batch same", "bare"),
    ],
)
