"""Publishing: an event, its payload and a delivery for each subscriber commit together."""

from collections.abc import Sequence
from datetime import datetime

from domain.clock import Clock
from domain.errors import Conflict, NotFound
from domain.event import MAX_KEPT, Draft, Event
from operations import fanning_out
from operations.authorization import Tenant, requires
from operations.batching import Batcher
from store.database import Database, LockedRows
from telemetry import metrics

_MAX_SHARING_A_COMMIT = 64


@requires("publish")
async def publish(tenant: Tenant, draft: Draft) -> Event:
    """Returns the new event, or the one that first used its idempotency key."""
    _check_organization(tenant, [draft])
    result = await tenant.resources.single_events.submit(draft, tenant.organization_id)
    if isinstance(result, Conflict):
        raise result
    return _as_caller_may_see(tenant, result)


@requires("publish")
async def publish_batch(tenant: Tenant, drafts: list[Draft]) -> list[Event | Conflict]:
    """Answers for each draft, in order. A conflict does not stop the others."""
    _check_organization(tenant, drafts)
    results: list[Event | Conflict] = []
    now, loaded = tenant.now(), 0
    while rest := drafts[len(results) :]:
        for result in await _commit_apart(tenant.database, tenant.organization_id, rest, now):
            if isinstance(result, Event):
                loaded += len(result.deliveries)
                if loaded > MAX_KEPT:
                    result.unload()
                result = _as_caller_may_see(tenant, result)
            results.append(result)
    return results


def group_commit(database: Database, clock: Clock) -> Batcher[Draft, Event | Conflict]:
    """One for each process, through which concurrent single publishes share a transaction."""
    return Batcher(
        lambda drafts: _commit(database, drafts, clock(), "wait briefly"),
        lambda organization_id, drafts: _commit_apart(database, organization_id, drafts, clock()),
        max_items=_MAX_SHARING_A_COMMIT,
    )


def _check_organization(tenant: Tenant, drafts: list[Draft]) -> None:
    if any(draft.organization_id != tenant.organization_id for draft in drafts):
        raise NotFound("organization")


def _as_caller_may_see(tenant: Tenant, event: Event) -> Event:
    """One who may publish but not read must learn nothing by repeating an idempotency key."""
    if event.is_repeat and tenant.caller.may("read"):
        event.first_answer = None
    return event


async def _commit_apart(
    database: Database, organization_id: str, drafts: Sequence[Draft], now: datetime
) -> list[Event | Conflict]:
    async with database.bulk_writes.holding(organization_id):
        return await _commit(database.acting_for(organization_id), drafts, now, "wait")


async def _commit(
    database: Database, drafts: Sequence[Draft], now: datetime, locked_rows: LockedRows
) -> list[Event | Conflict]:
    """Commits the first of the drafts, as many as one transaction can afford."""
    async with database.transaction(locked_rows=locked_rows) as tx:
        results = await fanning_out.store_affordable(tx, drafts, now)
    metrics.EVENTS.inc(sum(isinstance(each, Event) and not each.is_repeat for each in results))
    return results
