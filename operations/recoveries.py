"""Recovering an endpoint: replaying its failed deliveries in bulk, a batch at a time."""

import asyncio
from contextlib import suppress
from datetime import datetime

from domain.clock import Clock
from domain.errors import EndpointDisabled, Invalid, Unavailable
from domain.ids import id_range, new_id
from domain.orchestration import Workflows
from operations import delivery_commands
from operations.authorization import Tenant, requires
from store import deliveries, endpoints, recoveries
from store.database import Database

BATCH = 250
_START_SECONDS = 2


@requires("write")
async def start(
    tenant: Tenant, endpoint_id: str, since: datetime | None, until: datetime | None
) -> int:
    """Returns how many deliveries can be replayed as things stand."""
    if since and until and until < since:
        raise Invalid("until", "must not be before since")
    async with tenant.database.slow_queries, tenant.database.transaction() as tx:
        endpoint, _ = await endpoints.get(tx, tenant.organization_id, endpoint_id)
        if not endpoint.enabled:
            raise EndpointDisabled
        now = tenant.now()
        id, between = new_id("rcv", now), id_range("whd", since, min(until or now, now))
        count = await deliveries.count_replayable(tx, endpoint_id, between, now)
        if not count:
            return 0
        await recoveries.insert(tx, id, endpoint_id, between)
    with suppress(Unavailable, TimeoutError):  # It is stored, so a worker will start it.
        async with asyncio.timeout(_START_SECONDS):
            await tenant.resources.workflows.start_recovery(id)
    return count


async def advance(database: Database, clock: Clock, id: str) -> bool:
    """Replays the next batch. False when there is nothing left."""
    async with database.transaction() as tx:
        if not (recovery := await recoveries.lock(tx, id)):
            return False
        endpoint_id, between = recovery
        ids = await deliveries.ids_of_endpoint(tx, endpoint_id, "failed", BATCH, between)
        await delivery_commands.replay_failed(tx, ids, clock(), queued=True)
        if len(ids) < BATCH:
            await recoveries.delete(tx, id)
            return False
        await recoveries.move_past(tx, id, ids[-1])
        return True


async def resume_all(database: Database, clock: Clock, workflows: Workflows) -> None:
    """Sees that each unfinished recovery has a workflow, or does its work without one."""
    async with database.session() as session:
        ids = await recoveries.unfinished(session)
    for id in ids:
        try:
            await workflows.start_recovery(id)
        except Unavailable:
            # Payloads could expire while we waited for Temporal.
            while await advance(database, clock, id):
                pass
