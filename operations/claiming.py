"""Claiming: a due delivery gets a slot, a lease and a fencing token, or waits in the backlog.

Claims are returned with their room no longer earmarked. So the caller must count them as in flight
before it next awaits, or another transaction could spend that room again.
"""

import logging
import secrets
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime

from domain.attempt import Message
from domain.capacity import Capacity
from domain.clock import Clock
from domain.delivery import Delivery
from domain.dispatch import Planner
from domain.endpoint import Credentials, Endpoint
from domain.errors import Misconfigured, Unavailable
from domain.fair_share import Grants
from domain.limits import Gate
from store import backlog, deliveries, endpoints, payloads
from store.database import Database, Session
from store.deliveries import Locked

log = logging.getLogger(__name__)


@dataclass(slots=True, frozen=True)
class Claim:
    delivery: Delivery
    endpoint: Endpoint
    credentials: Credentials
    message: Message
    # Seconds until the moment that was booked for it under the endpoint's rate limit.
    wait: float


async def for_workflows(
    database: Database, clock: Clock, capacity: Capacity, ids: list[str]
) -> tuple[list[Claim], list[Delivery]]:
    """Claims each of these deliveries that is due. Asking twice claims nothing twice.

    Returns the claims, and all the deliveries as they now stand.
    """
    room, spare = capacity.room, capacity.spare
    with capacity.earmarking(len(ids)):
        async with database.transaction() as tx:
            now = clock()
            locked = await deliveries.lock(tx, ids)
            due = [each for each in locked.deliveries if each.is_due(now)]
            if not due:
                return [], locked.deliveries
            for delivery in due:
                delivery.has_workflow = True
            gates = await backlog.gates(tx, {delivery.endpoint_id for delivery in due})
            # Temporal brings a workflow back to the worker that ran it last, whoever woke it. If we
            # refused what another worker has reserved, that one would hand it out again and it
            # would return here, for as long as we were full. So those may use the spare too.
            reserved_by_others: set[str] = set()
            if len(due) > room:
                reserved_by_others = await backlog.reserved_by_others(tx, ids, capacity.worker_id)

            def worker_limit(delivery: Delivery) -> int:
                # Reserved slots do not count against being idle, as one may be this delivery's.
                idle = not gates[delivery.endpoint_id].in_flight
                return room + spare if idle or delivery.id in reserved_by_others else room

            claims = await _begin(tx, Locked(due, locked.endpoints), gates, worker_limit, now)
    return claims, locked.deliveries


async def from_backlog(
    database: Database, clock: Clock, planner: Planner, temporal_is_up: bool
) -> tuple[list[Claim], list[Delivery]]:
    """One round of a dispatcher.

    Returns the claims to send directly, and the deliveries that it reserved for their workflows.
    """
    capacity = planner.capacity
    with ExitStack() as until_committed:
        async with database.transaction() as tx:
            survey = await backlog.survey(tx, capacity.worker_id, planner.round_size)
            if not (grants := planner.grants(survey)):
                return [], []
            if planner.direct:
                until_committed.enter_context(capacity.earmarking(sum(grants.values())))
            now = clock()
            granted, gates = await _lock_granted(tx, grants)
            direct: list[Delivery] = []
            reserved: list[Delivery] = []
            for delivery in granted.deliveries:
                if planner.sends_directly(delivery, temporal_is_up) and delivery.is_due(now):
                    # No workflow is waiting for this attempt. If it fails, `recording` sees that
                    # from this flag, and leaves a signal that starts or wakes one.
                    delivery.has_workflow = False
                    direct.append(delivery)
                else:
                    reserved.append(delivery)
            await backlog.reserve(tx, capacity.worker_id, reserved)
            due = Locked(direct, granted.endpoints)
            # The grants are within the worker's room already, so its limit admits them all.
            return await _begin(tx, due, gates, lambda _: len(direct), now), reserved


async def give_up_reservation(database: Database, delivery: Delivery) -> None:
    """For a workflow that could not be started. Rescue then returns it to the backlog."""
    # If this fails too, the reservation runs out by itself.
    with suppress(Unavailable):
        async with database.session() as session:
            await backlog.expire_reservations(session, [delivery.id])


async def _lock_granted(tx: Session, grants: Grants) -> tuple[Locked, dict[str, Gate]]:
    owners = await endpoints.lock(tx, grants)
    gates = await backlog.gates(tx, owners)
    # Another dispatcher may have used an endpoint's room since our survey.
    counts = {id: min(grants[id], gate.room(after_reserved=True)) for id, gate in gates.items()}
    return Locked(await backlog.oldest(tx, counts), owners), gates


async def _begin(
    tx: Session,
    due: Locked,
    gates: dict[str, Gate],
    worker_limit: Callable[[Delivery], int],
    now: datetime,
) -> list[Claim]:
    """Begins an attempt for each delivery that fits, and leaves the others in the backlog.

    One fits if its endpoint has room, and we have begun fewer than `worker_limit` allows for it.
    """
    admitted: list[tuple[Delivery, str, float]] = []
    for delivery in due.deliveries:
        if delivery.was_reset:
            delivery.honour_reset(due.endpoint_of(delivery), now)
        if delivery.is_final:
            continue
        gate = gates[delivery.endpoint_id]
        if delivery.payload_id is None:
            delivery.fail("payload_expired", 0, now)
        elif len(admitted) < worker_limit(delivery) and gate.room(after_reserved=False):
            delivery.begin_attempt(lease_token=secrets.randbits(63))
            admitted.append((delivery, delivery.payload_id, gate.admit()))
        else:
            delivery.enqueue()

    bodies = await payloads.sealed(tx, {payload_id for _, payload_id, _ in admitted})
    claims = []
    for delivery, payload_id, wait in admitted:
        if payload_id not in bodies:
            delivery.fail("payload_expired", 0, now)
            continue
        stored = due.endpoints[delivery.endpoint_id]
        try:
            credentials, body = stored.credentials(tx), tx.open(bodies[payload_id], payload_id)
        except Misconfigured:
            # Our fault, so no attempt is used: the lease runs out and it is claimed again.
            log.exception("cannot decrypt", extra={"delivery_id": delivery.id})
            continue
        message = Message(delivery.id, delivery.event_type, body, delivery.is_encrypted)
        claims.append(Claim(delivery, stored.endpoint, credentials, message, wait))
    await backlog.save_bookings(tx, [gates[id] for id in {claim.endpoint.id for claim in claims}])
    await deliveries.save(tx, due.deliveries)
    return claims
