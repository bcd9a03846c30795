"""Publishing: an event, its payload and a delivery for each subscriber commit together."""

import hmac
from collections.abc import AsyncIterator, Sequence
from datetime import datetime

from domain import alerts
from domain.alerts import Alert
from domain.clock import Clock
from domain.errors import Conflict, NotFound
from domain.event import Draft, Event, Subscriber, fan_out
from domain.matching import subscriptions_matching
from operations.authorization import Tenant, requires
from operations.batching import Batcher
from store import deliveries, endpoints, events, notifications, payloads
from store.database import Database, Session
from telemetry import metrics

Audiences = dict[tuple[str, str], list[Subscriber]]

_MAX_SHARING_A_COMMIT = 64
# Of one transaction, in plain deliveries. An encrypted one costs ten, and more with its size.
_MAX_COST = 4000


@requires("publish")
async def publish(tenant: Tenant, draft: Draft) -> Event:
    """Returns the new event, or the one that first used its idempotency key."""
    _check_organization(tenant, [draft])
    result = await tenant.resources.single_events.submit(draft)
    if isinstance(result, Conflict):
        raise result
    return _as_caller_may_see(tenant, result)


@requires("publish")
async def publish_batch(tenant: Tenant, drafts: list[Draft]) -> list[Event | Conflict]:
    """Answers for each draft, in order. A conflict does not stop the others."""
    _check_organization(tenant, drafts)
    return [
        result if isinstance(result, Conflict) else _as_caller_may_see(tenant, result)
        async for results in _commit(tenant.database, drafts, tenant.now())
        for result in results
    ]


def group_commit(database: Database, clock: Clock) -> Batcher[Draft, Event | Conflict]:
    """One for each process, through which concurrent single publishes share a transaction."""

    async def commit(drafts: list[Draft]) -> list[Event | Conflict]:
        return [each async for results in _commit(database, drafts, clock()) for each in results]

    return Batcher(commit, max_items=_MAX_SHARING_A_COMMIT)


def _check_organization(tenant: Tenant, drafts: list[Draft]) -> None:
    if any(draft.organization_id != tenant.organization_id for draft in drafts):
        raise NotFound("organization")


def _as_caller_may_see(tenant: Tenant, event: Event) -> Event:
    return event if tenant.caller.may("read") else event.as_first_answered()


async def _commit(
    database: Database, drafts: list[Draft], now: datetime
) -> AsyncIterator[list[Event | Conflict]]:
    """Yields each transaction's results.

    A large fan-out takes several, so that none of them ties up the process or much memory.
    """
    while drafts:
        async with database.transaction() as tx:
            audience = await _audiences(tx, drafts)
            results = await _store(tx, drafts[: _affordable(drafts, audience)], audience, now)
        metrics.EVENTS.inc(sum(isinstance(e, Event) and e.created_at is now for e in results))
        drafts = drafts[len(results) :]
        yield results


def _affordable(drafts: Sequence[Draft], audience: Audiences) -> int:
    cost = 0
    for count, draft in enumerate(drafts, 1):
        for subscriber in audience[draft.organization_id, draft.type]:
            cost += 10 + len(draft.data) // 4096 if subscriber.encrypted else 1
        if cost >= _MAX_COST:
            return count
    return len(drafts)


async def _store(
    tx: Session, drafts: Sequence[Draft], audience: Audiences, now: datetime
) -> list[Event | Conflict]:
    planned = [fan_out(draft, audience[draft.organization_id, draft.type], now) for draft in drafts]
    hashes = {
        event.id: _content_hash(tx, draft)
        for draft, (event, _) in zip(drafts, planned, strict=True)
        if draft.idempotency_key is not None
    }
    await events.insert(tx, [event for event, _ in planned if event.id not in hashes])
    keyed = [(event, hashes[event.id]) for event, _ in planned if event.id in hashes]
    repeat_ids = hashes.keys() - await events.insert_once(tx, keyed)

    stored = [plan for plan in planned if plan[0].id not in repeat_ids]
    born = [delivery for event, _ in stored for delivery in event.deliveries]
    await payloads.insert(tx, [payload for _, bodies in stored for payload in bodies])
    await deliveries.insert(tx, born)
    await raise_alerts(
        tx, [alerts.delivery_failed(d) for d in born if alerts.deserves_alert(d)], now
    )

    first_uses = await events.first_uses(tx, [e for e, _ in planned if e.id in repeat_ids])

    def answer(event: Event) -> Event | Conflict:
        if event.id not in repeat_ids:
            return event
        first, content_hash = first_uses[event.organization_id, event.idempotency_key]
        if content_hash == hashes[event.id]:
            return first
        return Conflict(
            f"That idempotency key was used for {first.id}, which has another type or data.",
            "Use a new key for a new event.",
        )

    return [answer(event) for event, _ in planned]


async def raise_alerts(tx: Session, raised: Sequence[Alert], now: datetime) -> None:
    """Exactly once, because it commits together with the change that it reports."""
    if not raised:
        return
    await notifications.insert(tx, raised, now)
    drafts = [alert.as_event() for alert in raised if alert.raises_event]
    audience = await _audiences(tx, drafts)
    if wanted := [draft for draft in drafts if audience[draft.organization_id, draft.type]]:
        await _store(tx, wanted, audience, now)


async def _audiences(tx: Session, drafts: Sequence[Draft]) -> Audiences:
    """The subscribers for each organization and type among the drafts."""
    topics = {(draft.organization_id, draft.type) for draft in drafts}
    matching = {type: subscriptions_matching(type) for _, type in topics}
    candidates = await endpoints.subscribers(
        tx, {organization_id for organization_id, _ in topics}, set().union(*matching.values())
    )
    return {
        (organization_id, type): [
            candidate
            for candidate in candidates
            if candidate.organization_id == organization_id
            and not matching[type].isdisjoint(candidate.subscribed_event_types)
        ]
        for organization_id, type in topics
    }


def _content_hash(tx: Session, draft: Draft) -> bytes:
    """Keyed, so that a scrubbed payload cannot be confirmed by guessing it."""
    content = f"{draft.organization_id} {draft.type} ".encode() + draft.data
    return hmac.digest(tx.database.hash_key, content, "sha256")
