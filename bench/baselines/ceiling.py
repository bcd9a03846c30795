"""An empty workflow with one local activity and eager start, on our own worker settings.

It listens on a port for lines of JSON, `[count, at once, labelled]`, and answers with the seconds
that they took. A labelled one has the search attributes and captions of a delivery's workflow.
"""

import asyncio
import json
import sys
import time
import uuid
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import Any

from temporalio import activity, workflow
from temporalio.client import Client

from domain.clock import system_clock
from domain.ids import new_id
from domain.orchestration import WAKE, Signal
from domain.settings import load_settings
from telemetry.process import run_process
from workflows.client import labels_of, search_attributes
from workflows.connection import Temporal
from workflows.provisioning import provision_namespace
from workflows.runner import build_worker


@activity.defn
async def nothing() -> None:
    """The ceiling is Temporal's cost alone."""


@workflow.defn
class Empty:
    @workflow.run
    async def run(self) -> None:
        await workflow.execute_local_activity(nothing, start_to_close_timeout=timedelta(seconds=20))


def labels() -> dict[str, Any]:
    org, whe, whd = (new_id(prefix, system_clock()) for prefix in ("org", "whe", "whd"))
    about = Signal(WAKE, whd, 1, org, whe, "bench", starts_workflow=True)
    return {"search_attributes": search_attributes(about), **labels_of(about)}


async def lane(client: Client, turns: Iterator[int], options: dict[str, Any]) -> None:
    for _ in turns:
        await client.execute_workflow(
            Empty.run,
            id=uuid.uuid4().hex,
            task_queue="ceiling",
            request_eager_start=True,
            **options,
        )


async def obey(client: Client, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    async for line in reader:
        count, at_once, labelled = json.loads(line)
        turns, options, started = iter(range(count)), labels() if labelled else {}, time.monotonic()
        await asyncio.gather(*[lane(client, turns, options) for _ in range(at_once)])
        writer.write(b"%f\n" % (time.monotonic() - started))


async def serve(stop: asyncio.Event) -> None:
    await provision_namespace(temporal := Temporal(load_settings()))
    async with (
        temporal.client() as client,
        build_worker(client, "ceiling", [nothing], [Empty]),
        await asyncio.start_server(partial(obey, client), "127.0.0.1", int(sys.argv[1])),
    ):
        print("ready", flush=True)
        await stop.wait()


def main() -> None:
    run_process("error", serve)


if __name__ == "__main__":
    # By its real name, so that the sandbox can pass the module through.
    from bench.baselines.ceiling import main as imported_main

    imported_main()
