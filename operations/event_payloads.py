"""An event's payload: reading it, erasing it, and lending it to a delivery that lacks it."""

from datetime import datetime

from domain.delivery import Delivery
from domain.event import Event, Payload
from domain.history import AttemptPlace
from domain.orchestration import CANCEL, Signal
from domain.statuses import FailureReason
from operations.authorization import Tenant, requires
from store import (
    attempt_reads,
    attempts,
    deliveries,
    delivery_reads,
    event_payloads,
    events,
    payloads,
    signal_queue,
    subscribers,
)
from store.database import Session
from store.deliveries import Locked

# Each locks an endpoint of its own.
_ERASED_AT_ONCE = 200


@requires("read", portal=True)
async def read(tenant: Tenant, event_id: str) -> bytes:
    """In the envelope, while the event or any delivery keeps it unencrypted."""
    async with tenant.database.transaction() as tx:
        event = await events.get(tx, tenant.organization_id, event_id)
        kept = await event_payloads.is_kept(tx, event.id, tenant.now())
        if kept and (body := await payloads.read(tx, event.id)):
            return body
    raise event.why_no_payload()


@requires("write")
async def erase(tenant: Tenant, event_id: str, *, load: bool) -> Event:
    """Only the last of its transactions marks the event, so that a fault shows as unfinished."""
    async with tenant.database.transaction() as tx:
        event = await events.get(tx, tenant.organization_id, event_id)
        await event_payloads.erase(tx, event.id)
    after: str | None = ""
    while after is not None:
        async with tenant.database.transaction() as tx:
            after = await _erase_copies(tx, event.id, after, tenant.now())
    async with tenant.database.transaction() as tx:
        await event_payloads.mark_erased(tx, event.id, tenant.now())
        event = await events.get(tx, tenant.organization_id, event_id)
        if load:
            await events.load_deliveries(tx, [event])
    return event


@requires("write")
async def erase_excerpt(tenant: Tenant, event_name: str, place: AttemptPlace) -> None:
    """What an endpoint answered to one attempt."""
    async with tenant.database.transaction() as tx:
        event = await events.named(tx, tenant.organization_id, event_name)
        found = await attempt_reads.get(tx, event.id, place, tenant.now())
        await attempts.erase_excerpt(tx, found.delivery_id, place.run, place.number)


async def lend(
    tx: Session, locked: Locked, replaying: list[Delivery], now: datetime
) -> list[FailureReason]:
    """Gives its event's own copy to each that lacks nothing else for a replay.

    Returns the reason of each for which that copy could not be encrypted.
    """
    lacking = [
        each
        for each in replaying
        if each.is_final and not each.has_payload(now) and locked.endpoint_of(each).enabled
    ]
    if not lacking:
        return []
    kept = await event_payloads.lock_kept(tx, {each.event_id for each in lacking}, now, own=True)
    sharing, failures = [], []
    for delivery in (each for each in lacking if each.event_id in kept):
        if delivery.payload_id:  # It has expired, but no sweep has taken it yet.
            delivery.regain_payload(delivery.payload_id)
        elif locked.endpoint_of(delivery).encryption == "none":
            delivery.regain_payload(delivery.event_id)
            sharing.append(delivery.event_id)
        elif failure := await _lend_encrypted(tx, delivery):
            failures.append(failure)
    await event_payloads.add_holders(tx, sharing)
    return failures


async def _lend_encrypted(tx: Session, delivery: Delivery) -> FailureReason | None:
    subscriber = await subscribers.of_endpoint(tx, delivery.endpoint_id)
    if (body := await payloads.read(tx, delivery.event_id)) is None:
        return "payload_expired"
    if isinstance(ciphertext := subscriber.encrypt(body), str):
        return ciphertext
    await payloads.insert(tx, [Payload(delivery.id, ciphertext)])
    delivery.regain_payload(delivery.id)
    return None


async def _erase_copies(tx: Session, event_id: str, after: str, now: datetime) -> str | None:
    """One batch. Returns where to go on, or None at the end."""
    found = await delivery_reads.of_event(tx, event_id, after, _ERASED_AT_ONCE)
    if not (ids := await payloads.within_a_batch(tx, [each.id for each in found])):
        return None
    locked = await deliveries.lock(tx, ids)
    asleep = [each for each in locked.deliveries if each.has_workflow and each.status == "pending"]
    for delivery in locked.deliveries:
        delivery.erase_payload(now)
    await deliveries.save(tx, locked, locked.deliveries)
    await signal_queue.add(tx, [Signal.about(delivery, CANCEL) for delivery in asleep])
    return ids[-1]
