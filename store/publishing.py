"""Storing events with their deliveries, and raising alerts, in the caller's transaction."""

import hmac
from collections.abc import Sequence
from datetime import datetime

from domain import alerts
from domain.alerts import Alert
from domain.errors import Conflict
from domain.event import Draft, Event, Subscriber, fan_out
from domain.matching import subscriptions_matching
from store import deliveries, endpoints, events, notifications, payloads
from store.database import Session

Audiences = dict[tuple[str, str], list[Subscriber]]

# In plain deliveries. An encrypted one costs ten, and more with its size.
_MAX_COST = 4000


async def publish(tx: Session, drafts: Sequence[Draft], now: datetime) -> list[Event | Conflict]:
    """For each draft: its new event, the event that first used its key, or a conflict.

    It answers for only the first few if their fan-out is large, so that one transaction holds
    neither the process nor much memory. The caller goes on with the rest.
    """
    audience = await _audiences(tx, drafts)
    return await _store(tx, drafts[: _affordable(drafts, audience)], audience, now)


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
