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


async def publish(tx: Session, drafts: Sequence[Draft], now: datetime) -> list[Event | Conflict]:
    """For each draft: its new event, the event that first used its key, or a conflict."""
    audience = await _audiences(tx, drafts)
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
        await publish(tx, wanted, now)


async def _audiences(
    tx: Session, drafts: Sequence[Draft]
) -> dict[tuple[str, str], list[Subscriber]]:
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
