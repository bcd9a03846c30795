"""Recovering an endpoint: starting it, keeping it going, and reporting on it.

`recovery_walk` does each batch.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from domain import svix_ids
from domain.clock import Clock
from domain.errors import Conflict, EndpointDisabled, Invalid, NotFound, RowLocked, Unavailable
from domain.ids import id_range, ids_between, new_id
from domain.listing import Page, Selection
from domain.recovery import Include, Purpose, Recovery
from operations import recovery_walk
from operations.authorization import Actor, Tenant, requires
from operations.jobs import in_turns, unblocked
from store import endpoints, recoverable, recoveries, recovery_reports
from store.database import Database, Session
from store.recoveries import Cursor

# So many recoveries can have a workflow at once, and one organization only one of them. More would
# crowd deliveries out of Temporal, so the workers' upkeep advances the others.
_MAX_DRIVEN = 4
_START_SECONDS = 2


@requires("write", portal=True)
async def start(
    tenant: Tenant,
    endpoint_id: str,
    since: datetime | None,
    until: datetime | None,
    include: Sequence[Include] = ("failed",),
    skip_cancelled: bool = False,
    selection: Selection | None = None,
    purpose: Purpose | None = None,
) -> Recovery:
    """It also closes the circuit."""
    if since and until and until < since:
        raise Invalid("until", "must not be before since")
    owner = tenant.organization_id
    async with tenant.slow_turn(), tenant.database.transaction() as tx:
        endpoint, _ = await endpoints.get(tx, owner, endpoint_id)
        if not endpoint.enabled:
            raise EndpointDisabled
        now, kinds = tenant.now(), list(dict.fromkeys(include))
        id, between = new_id("rcv", now), id_range("whd", since, min(until or now, now))
        recovery = Recovery(id, owner, endpoint.id, now, kinds, skip_cancelled, since, until)
        recovery.selection, recovery.purpose = selection or {}, purpose
        census = await recoverable.census(tx, recovery, endpoint, between)
        recovery.count, recovery.skipped = census.count, dict(census.skipped)
        follows_another = await _close_circuit(tx, tenant, endpoint.id)
        if not census.count:
            recovery.finish(now)
        await recovery_reports.insert(tx, recovery)
        if not census.count:
            return recovery
        others, waits = await recoveries.owners_of_driven(tx), endpoint.ordered and follows_another
        driven = len(others) < _MAX_DRIVEN and owner not in others and not waits
        await recoveries.insert(tx, _first_place(recovery, census, between), driven=driven)
        # Begun at once, so that what is published after our answer goes behind these, and so that
        # a circuit that has just closed does not wake the retries before they are counted.
        if (endpoint.ordered or "pending" in kinds) and not waits:
            await recovery_walk.advance(tx, id, now)
            recovery = await recovery_reports.find(tx, id) or recovery
    if driven and recovery.status == "running":
        with suppress(Unavailable, TimeoutError):  # It is stored, so upkeep will take it over.
            async with asyncio.timeout(_START_SECONDS):
                await tenant.resources.workflows.start_recovery(id)
    return recovery


@requires("read", portal=True)
async def get(actor: Actor, id: str) -> Recovery:
    """Of any organization, for the admin key acting in none."""
    owner = actor.organization_id if isinstance(actor, Tenant) else actor.caller.own_organization_id
    async with actor.database.session() as session:
        recovery = await recovery_reports.find(session, svix_ids.ours("rcv", id))
    if recovery is None or owner not in (None, recovery.organization_id):
        raise NotFound("recovery")
    return recovery


@requires("read", portal=True)
async def page(tenant: Tenant, endpoint_id: str | None, page: Page) -> list[Recovery]:
    owner = tenant.organization_id
    async with tenant.database.transaction() as tx:
        if endpoint_id and not (endpoint_id := await endpoints.id_of(tx, owner, endpoint_id)):
            return []
        return await recovery_reports.page(tx, owner, endpoint_id, page)


async def drive(database: Database, clock: Clock, id: str) -> bool:
    """For its workflow: replays the next batch. False when there is nothing left."""

    async def batch(tx: Session) -> bool:
        return await recoveries.mark_driven(tx, id) and await recovery_walk.advance(tx, id, clock())

    try:
        return await unblocked(database, batch)
    except RowLocked:
        return True


async def advance_undriven(database: Database, clock: Clock) -> None:
    """Works for a moment on those that have no workflow, or whose workflow has stopped."""
    async with database.session() as session:
        jobs = await recoveries.undriven(session)
    await in_turns(
        jobs, lambda id: unblocked(database, lambda tx: recovery_walk.advance(tx, id, clock()))
    )


async def _close_circuit(tx: Session, tenant: Tenant, endpoint_id: str) -> bool:
    """Closes the endpoint's circuit. True if another recovery of it is under way."""
    endpoint, credentials = await endpoints.get(tx, tenant.organization_id, endpoint_id, lock=True)
    is_recovering = await recoveries.any_of_endpoint(tx, endpoint_id)
    if is_recovering and tenant.caller.is_portal:
        raise Conflict("This endpoint is being recovered already.", "Wait for that to finish.")
    if endpoint.circuit.opened_at:
        endpoint.circuit = endpoint.circuit.closed(tenant.now())
        await endpoints.put(tx, endpoint, credentials)
    return is_recovering


def _first_place(
    recovery: Recovery, census: recoverable.Census, between: tuple[str, str]
) -> Cursor:
    sequences = census.sequences or [0]
    cursor = Cursor(recovery.id, recovery.endpoint_id, *between, min(sequences), "", max(sequences))
    if not census.first_ids:
        cursor.stage = "hastening"
    elif recovery.goes_by_time:
        cursor.passed_id = min(ids_between("whd", id, id)[0] for id in census.first_ids)
    return cursor
