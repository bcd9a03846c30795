"""What operators do to deliveries: cancel, replay, reschedule, and disable their endpoint."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from domain.delivery import Delivery
from domain.endpoint import Endpoint
from domain.errors import Conflict, NotFound, PayloadExpired
from domain.event import Event
from domain.orchestration import CANCEL, Signal
from store import deliveries, endpoints, outbox
from store.database import Database, Session

DRAIN_BATCH = 1000

Change = Callable[[Delivery, Endpoint], None]


async def change(tx: Session, delivery_id: str, apply: Change) -> Delivery:
    """Applies one transition, which raises `Conflict` to refuse. The caller signals afterwards."""
    locked = await deliveries.lock(tx, [delivery_id])
    if not locked.deliveries:
        raise NotFound("delivery")
    delivery = locked.deliveries[0]
    apply(delivery, locked.endpoint_of(delivery))
    delivery.has_workflow = not delivery.is_final
    await deliveries.save(tx, [delivery])
    return delivery


async def replay_failed(
    tx: Session, ids: list[str], now: datetime, *, queued: bool
) -> list[Delivery]:
    """Replays each that has failed and can be: into the backlog, or for the caller to signal."""
    locked = await deliveries.lock(tx, ids)
    replayed = []
    for delivery in locked.deliveries:
        if delivery.status == "failed":
            with suppress(Conflict):
                delivery.replay(locked.endpoint_of(delivery), now)
                delivery.queued, delivery.has_workflow = queued, not queued
                replayed.append(delivery)
    await deliveries.save(tx, replayed)
    return replayed


async def replay_event(tx: Session, event: Event, now: datetime) -> list[Delivery]:
    if not any(delivery.has_payload(now) for delivery in event.deliveries):
        raise PayloadExpired
    ids = [delivery.id for delivery in event.deliveries]
    if replayed := await replay_failed(tx, ids, now, queued=False):
        return replayed
    raise Conflict(
        "None of the event's deliveries can be replayed.",
        "A delivery must have failed, still have its payload, and have an enabled endpoint.",
    )


async def drain(database: Database, endpoint_id: str, now: datetime) -> None:
    """Fails a disabled endpoint's pending deliveries, in batches, and cancels their workflows."""
    more = True
    while more:
        async with database.transaction() as tx:
            more = await _drain_batch(tx, endpoint_id, now)


async def _drain_batch(tx: Session, endpoint_id: str, now: datetime) -> bool:
    stored = (await endpoints.lock(tx, [endpoint_id])).get(endpoint_id)
    if stored is None or not stored.endpoint.draining:
        return False
    endpoint = stored.endpoint
    ids = await deliveries.ids_of_endpoint(tx, endpoint_id, "pending", DRAIN_BATCH)
    waiting = (await deliveries.lock(tx, ids)).deliveries
    asleep = [delivery for delivery in waiting if delivery.has_workflow]
    for delivery in waiting:
        delivery.fail_as_disabled(endpoint.undelivered_payload_retention_hours, now)
    await deliveries.save(tx, waiting)
    await outbox.add(tx, [Signal.about(delivery, CANCEL) for delivery in asleep])
    if len(ids) < DRAIN_BATCH:
        endpoint.draining = False
        await endpoints.save_health(tx, endpoint)
    return endpoint.draining
