"""Recovering an endpoint: replaying its failed deliveries in bulk, a batch at a time."""

import asyncio
from contextlib import suppress
from datetime import datetime

from domain.clock import Clock
from domain.errors import EndpointDisabled, Invalid, RowLocked, Unavailable
from domain.ids import id_range, new_id
from operations import delivery_commands
from operations.authorization import Tenant, requires
from operations.jobs import in_turns, unblocked
from store import deliveries, endpoints, recoveries
from store.database import Database, Session

BATCH = 250
# So many recoveries can have a workflow at once, and one organization only one of them. More would
# crowd deliveries out of Temporal, so the workers' upkeep advances the others.
_MAX_DRIVEN = 4
_START_SECONDS = 2


@requires("write")
async def start(
    tenant: Tenant, endpoint_id: str, since: datetime | None, until: datetime | None
) -> int:
    """Returns how many deliveries can be replayed as things stand. It also closes the circuit."""
    if since and until and until < since:
        raise Invalid("until", "must not be before since")
    database, owner = tenant.database, tenant.organization_id
    async with database.slow_queries.holding(owner), database.transaction() as tx:
        endpoint, _ = await endpoints.get(tx, owner, endpoint_id)
        if not endpoint.enabled:
            raise EndpointDisabled
        now = tenant.now()
        id, between = new_id("rcv", now), id_range("whd", since, min(until or now, now))
        count, sequences = await deliveries.count_replayable(tx, endpoint_id, between, now)
        if endpoint.circuit.opened_at:
            await _close_circuit(tx, owner, endpoint_id, tenant.now())
        if not count:
            return 0
        others = await recoveries.owners_of_driven(tx)
        waits = endpoint.ordered and await recoveries.any_of_endpoint(tx, endpoint_id)
        driven = len(others) < _MAX_DRIVEN and owner not in others and not waits
        await recoveries.insert(tx, id, endpoint_id, between, sequences, driven=driven)
        # Begun at once, so that what is published after our answer goes behind these.
        if endpoint.ordered and not waits and not await _advance(tx, id, now):
            return count
    if driven:
        with suppress(Unavailable, TimeoutError):  # It is stored, so upkeep will take it over.
            async with asyncio.timeout(_START_SECONDS):
                await tenant.resources.workflows.start_recovery(id)
    return count


async def drive(database: Database, clock: Clock, id: str) -> bool:
    """For its workflow: replays the next batch. False when there is nothing left."""

    async def batch(tx: Session) -> bool:
        return await recoveries.mark_driven(tx, id) and await _advance(tx, id, clock())

    try:
        return await unblocked(database, batch)
    except RowLocked:
        return True


async def advance_undriven(database: Database, clock: Clock) -> None:
    """Works for a moment on those that have no workflow, or whose workflow has stopped."""
    async with database.session() as session:
        jobs = await recoveries.undriven(session)
    await in_turns(jobs, lambda id: unblocked(database, lambda tx: _advance(tx, id, clock())))


async def _advance(tx: Session, id: str, now: datetime) -> bool:
    if not (recovery := await recoveries.lock(tx, id)):
        return False
    found = await deliveries.failed_in_sequence(tx, recovery.endpoint_id, recovery.remaining, BATCH)
    after, before = recovery.ids
    ids = [each for _, each in found if after < each < before]
    await delivery_commands.replay_failed(tx, ids, now, queued=True)
    if len(found) < BATCH:
        await recoveries.delete(tx, id)
        return False
    await recoveries.move_past(tx, id, found[-1])
    return True


async def _close_circuit(tx: Session, organization_id: str, id: str, now: datetime) -> None:
    endpoint, credentials = await endpoints.get(tx, organization_id, id, lock=True)
    endpoint.circuit = endpoint.circuit.closed(now)
    await endpoints.put(tx, endpoint, credentials)
