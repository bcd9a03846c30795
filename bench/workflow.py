"""The default mode, against Temporal's ceiling."""

import asyncio
import json
import statistics
import time

from temporalio.client import Client

from bench.report import Figures, Row, Section
from bench.rig import Rig, fresh_rig

DELIVERIES = 1000


async def ceiling(*arguments: str) -> tuple[float, float]:
    """Its rate and its idle latency."""
    async with fresh_rig() as rig:
        process = await rig.module("bench.baselines.ceiling", *arguments)
        rate, latency = json.loads(process.output.splitlines()[-2])
    return rate, latency


async def measure() -> Figures:
    rate, latency = await ceiling()
    figures = {"ceiling rate": rate, "ceiling latency": latency}
    figures["labelled rate"], _ = await ceiling("labelled")
    for worker in ("same", "separate"):
        async with fresh_rig() as rig:
            await rig.steadyhook(worker=worker)
            await rig.endpoint("/ok")
            await rig.publish(50)
            await rig.arrival_of("/ok", 50)
            figures[f"{worker} latency"] = await idle_latency(rig, "/ok")
            before, _ = await rig.arrivals("/ok")
            started = time.monotonic()
            await rig.publish(DELIVERIES)
            ended = await rig.arrival_of("/ok", before + DELIVERIES)
            figures[f"{worker} rate"] = DELIVERIES / (ended - started)
            figures["transitions"] = await state_transitions(rig)
    return figures


async def idle_latency(rig: Rig, path: str) -> float:
    return statistics.median(
        [await asyncio.sleep(0.1) or await rig.latency(path) for _ in range(40)]
    )


async def state_transitions(rig: Rig) -> int:
    ((id,),) = await rig.sql("SELECT min(id) FROM deliveries")
    client = await Client.connect(rig.settings["temporal_address"])
    description = await client.get_workflow_handle(id).describe()
    return description.raw_info.state_transition_count


SECTION = Section(
    measure,
    [
        Row("Deliveries a second", "same rate", "ceiling rate", at_least=0.9),
        Row("The same, separate processes", "separate rate", "ceiling rate"),
        Row("Against the ceiling with a delivery's labels", "same rate", "labelled rate"),
        Row("Idle latency, p50, ms", "same latency", "ceiling latency", at_most=1),
        Row("The same, separate processes", "separate latency", "ceiling latency"),
        Row("Temporal state transitions per delivery", "transitions"),
    ],
)
