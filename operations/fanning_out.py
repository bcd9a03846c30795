"""Fanning out: storing events with a delivery for each subscriber, and the alerts that follow."""

import hmac
from collections import Counter
from collections.abc import Sequence
from datetime import datetime

from domain import alerts
from domain.alerts import Alert
from domain.audience import MAX_SHARED_SUBSCRIBERS, Audiences, check_shareable
from domain.delivery import Delivery
from domain.errors import Conflict, Disruptive
from domain.event import (
    MAX_KEPT,
    BornFailed,
    Draft,
    Event,
    Payload,
    Subscriber,
    body_of,
    deliver,
    failure_at_birth,
    payload_cost,
)
from domain.ids import new_id
from domain.matching import subscriptions_matching
from store import deliveries, endpoints, events, notifications, payloads
from store.database import Session

# A transaction takes no further event after this cost. It never splits one, however wide.
_TRANSACTION_COST = 4000
# How much is prepared in memory before it is written, which lets the process do other things.
_PART_COST = 1000


async def store_affordable(
    tx: Session, drafts: Sequence[Draft], now: datetime
) -> list[Event | Conflict]:
    """Stores the first of the drafts, at least one, and answers for those."""
    audiences = await _audiences(tx, drafts)
    if tx.is_shared:
        check_shareable((draft.organization_id, audiences.cost(draft)) for draft in drafts)
        return await _store(tx, drafts, audiences, now)
    cost = count = 0
    while count < len(drafts) and cost < _TRANSACTION_COST:
        cost, count = cost + audiences.cost(drafts[count]), count + 1
    return await _store(tx, drafts[:count], audiences, now)


async def raise_alerts(tx: Session, raised: Sequence[Alert], now: datetime) -> None:
    """Exactly once, because it commits together with the change that it reports."""
    if not raised:
        return
    recipients = await notifications.recipients(tx, raised)
    drafts = [alert.as_event() for alert in raised if alert.raises_event]
    audiences = await _audiences(tx, drafts)
    if tx.is_shared:
        check_shareable(
            [(a.organization_id, len(recipients[a.organization_id, a.kind])) for a in raised]
            + [(draft.organization_id, audiences.cost(draft)) for draft in drafts]
        )
    await notifications.insert(tx, raised, recipients, now)
    await _store(tx, [draft for draft in drafts if audiences.of(draft)], audiences, now)


async def cost_of_alert(tx: Session, alert: Alert) -> int:
    draft = alert.as_event()
    recipients = (await notifications.recipients(tx, [alert]))[alert.organization_id, alert.kind]
    return max(len(recipients), 1) + (await _audiences(tx, [draft])).cost(draft)


async def _audiences(tx: Session, drafts: Sequence[Draft]) -> Audiences:
    if not drafts:
        return Audiences([])
    subscriptions = set().union(*map(subscriptions_matching, {draft.type for draft in drafts}))
    limit = MAX_SHARED_SUBSCRIBERS + 1 if tx.is_shared else None
    owners = {draft.organization_id for draft in drafts}
    candidates = await endpoints.subscribers(tx, owners, subscriptions, limit)
    counts = Counter(candidate.organization_id for candidate in candidates)
    if too_many := {id for id, count in counts.items() if count == limit}:
        raise Disruptive(too_many)
    return Audiences(candidates)


async def _store(
    tx: Session, drafts: Sequence[Draft], audiences: Audiences, now: datetime
) -> list[Event | Conflict]:
    planned = [(draft, _new_event(draft, len(audiences.of(draft)), now)) for draft in drafts]
    hashes = {
        event.id: _content_hash(tx, draft)
        for draft, event in planned
        if draft.idempotency_key is not None
    }
    await events.insert(tx, [event for _, event in planned if event.id not in hashes])
    keyed = [(event, hashes[event.id]) for _, event in planned if event.id in hashes]
    repeat_ids = hashes.keys() - await events.insert_once(tx, keyed)

    writer = _Writer(tx, now)
    for draft, event in planned:
        if event.id not in repeat_ids:
            await writer.fan_out(event, draft.data, audiences.of(draft))
    await writer.finish()

    first_uses = await events.first_uses(tx, [e for _, e in planned if e.id in repeat_ids])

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

    return [answer(event) for _, event in planned]


class _Writer:
    """Writes deliveries and payloads in parts, so that memory does not grow with the fan-out."""

    def __init__(self, tx: Session, now: datetime) -> None:
        self._tx, self._now = tx, now
        self._deliveries: list[Delivery] = []
        self._payloads: list[Payload] = []
        self._cost = self._loaded = 0
        self._born_failed: dict[str, BornFailed] = {}

    async def fan_out(self, event: Event, data: bytes, audience: list[Subscriber]) -> None:
        plain = Payload(event.id, body_of(event.id, event.type, self._now, data), holders=0)
        if keeps_them := self._loaded + len(audience) <= MAX_KEPT:
            self._loaded += len(audience)
        else:
            event.unload()
        for subscriber in audience:
            if self._cost >= _PART_COST:
                await self._flush()
            delivery, own_payload = deliver(event, plain, subscriber)
            self._cost += subscriber.cost(len(data))
            self._deliveries.append(delivery)
            if own_payload:
                self._payloads.append(own_payload)
            if keeps_them:
                event.deliveries.append(delivery)
            if event.idempotency_key is not None and (failure := failure_at_birth(delivery)):
                self._born_failed.setdefault(event.id, {})[delivery.id] = failure
        if plain.holders:
            self._payloads.append(plain)
            self._cost += payload_cost(len(data))

    async def finish(self) -> None:
        await self._flush()
        await events.save_born_failed(self._tx, self._born_failed)

    async def _flush(self) -> None:
        born, bodies = self._deliveries, self._payloads
        self._deliveries, self._payloads, self._cost = [], [], 0
        await payloads.insert(self._tx, bodies)
        await deliveries.insert(self._tx, born)
        failed = [alerts.delivery_failed(each) for each in born if alerts.deserves_alert(each)]
        await raise_alerts(self._tx, failed, self._now)


def _new_event(draft: Draft, delivery_count: int, now: datetime) -> Event:
    id, key = new_id("evt", now), draft.idempotency_key
    return Event(id, draft.organization_id, draft.type, now, key, delivery_count)


def _content_hash(tx: Session, draft: Draft) -> bytes:
    """Keyed, so that a scrubbed payload cannot be confirmed by guessing it."""
    content = f"{draft.organization_id} {draft.type} ".encode() + draft.data
    return hmac.digest(tx.database.hash_key, content, "sha256")
