"""An empty workflow with one local activity and eager start, on our own worker settings.

With the argument `labelled`, it has the search attributes and captions that a delivery's has.
"""

import asyncio
import json
import statistics
import sys
import time
import uuid
from collections.abc import Iterator
from datetime import timedelta

from temporalio import activity, workflow

from domain.clock import system_clock
from domain.ids import new_id
from domain.orchestration import WAKE, Signal
from domain.settings import load_settings
from telemetry.process import run_process
from workflows.client import labels_of, search_attributes
from workflows.connection import Temporal
from workflows.provisioning import provision_namespace
from workflows.runner import build_worker

WORKFLOWS = 600


@activity.defn
async def nothing() -> None:
    """The ceiling is Temporal's cost alone."""


@workflow.defn
class Empty:
    @workflow.run
    async def run(self) -> None:
        await workflow.execute_local_activity(nothing, start_to_close_timeout=timedelta(seconds=20))


async def measure(_stop: asyncio.Event) -> None:
    temporal, labels = Temporal(load_settings()), {}
    if "labelled" in sys.argv:
        await provision_namespace(temporal)
        org, whe, whd = (new_id(prefix, system_clock()) for prefix in ("org", "whe", "whd"))
        about = Signal(WAKE, whd, 1, org, whe, "bench", starts_workflow=True)
        labels = {"search_attributes": search_attributes(about), **labels_of(about)}
    async with (
        temporal.client() as client,
        build_worker(client, "ceiling", [nothing], [Empty]),
    ):

        async def one() -> float:
            started = time.monotonic()
            await client.execute_workflow(
                Empty.run,
                id=uuid.uuid4().hex,
                task_queue="ceiling",
                request_eager_start=True,
                **labels,
            )
            return (time.monotonic() - started) * 1000

        async def rate(count: int, lanes: int) -> float:
            turns, started = iter(range(count)), time.monotonic()
            await asyncio.gather(*[lane(turns) for _ in range(lanes)])
            return count / (time.monotonic() - started)

        async def lane(turns: Iterator[int]) -> None:
            for _ in turns:
                await one()

        await rate(50, 8)
        latencies = [await asyncio.sleep(0.15) or await one() for _ in range(40)]
        best = max([await rate(WORKFLOWS, lanes) for lanes in (8, 32)])
        print(json.dumps([best, statistics.median(latencies)]), "\nready", flush=True)


def main() -> None:
    run_process("error", measure)


if __name__ == "__main__":
    # By its real name, so that the sandbox can pass the module through.
    from bench.baselines.ceiling import main as imported_main

    imported_main()
