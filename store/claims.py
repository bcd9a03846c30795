"""Beginning attempts: each takes a slot, a lease and a fencing token, or waits in the backlog."""

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from domain.attempt import Message
from domain.delivery import Delivery
from domain.endpoint import Credentials, Endpoint
from domain.errors import Misconfigured
from domain.limits import Gate
from store import backlog, deliveries, endpoints, payloads
from store.database import Session
from store.deliveries import Locked

log = logging.getLogger(__name__)


@dataclass(slots=True, frozen=True)
class Claim:
    delivery: Delivery
    endpoint: Endpoint
    credentials: Credentials
    message: Message
    # Seconds until its turn under the endpoint's rate limit.
    wait: float


async def for_workflows(
    tx: Session, ids: list[str], dispatcher_id: int, room: int, spare: int, now: datetime
) -> tuple[Locked, list[Claim]]:
    """Claims each of these deliveries that is due. Asking twice claims nothing twice."""
    locked = await deliveries.lock(tx, ids)
    due = [each for each in locked.deliveries if each.is_due(now)]
    if not due:
        return locked, []
    for delivery in due:
        delivery.has_workflow = True
    gates = await backlog.gates(tx, {delivery.endpoint_id for delivery in due})
    # Sent back, these would only be handed out again by a worker that has room, and return here.
    insistent: set[str] = set()
    if len(due) > room - spare:
        insistent = await backlog.reserved_by_others(tx, ids, dispatcher_id)

    def room_for(delivery: Delivery) -> int:
        idle = not gates[delivery.endpoint_id].in_flight
        return room if idle or delivery.id in insistent else room - spare

    return locked, await _begin(tx, Locked(due, locked.endpoints), gates, room_for, now)


async def from_backlog(
    tx: Session,
    grants: dict[str, int],
    dispatcher_id: int,
    now: datetime,
    send_directly: Callable[[Delivery], bool],
) -> tuple[list[Claim], list[Delivery]]:
    """Takes up to the granted number from each endpoint's backlog.

    Returns the claims to send directly, and the deliveries reserved for their workflows.
    """
    owners = await endpoints.lock(tx, grants)
    gates = await backlog.gates(tx, owners)
    # Another dispatcher may have used the room since our survey.
    counts = {id: min(grants[id], gate.room(after_reserved=True)) for id, gate in gates.items()}
    ours: list[Delivery] = []
    theirs: list[Delivery] = []
    for delivery in await backlog.oldest(tx, counts):
        if send_directly(delivery) and delivery.is_due(now):
            delivery.has_workflow = False  # So that one is started or woken if this attempt fails.
            ours.append(delivery)
        else:
            theirs.append(delivery)
    await backlog.reserve(tx, dispatcher_id, theirs)
    return await _begin(tx, Locked(ours, owners), gates, lambda _: len(ours), now), theirs


async def _begin(
    tx: Session,
    due: Locked,
    gates: dict[str, Gate],
    room_for: Callable[[Delivery], int],
    now: datetime,
) -> list[Claim]:
    admitted: list[tuple[Delivery, str, float]] = []
    for delivery in due.deliveries:
        if delivery.was_reset:
            delivery.honour_reset(due.endpoint_of(delivery), now)
        if delivery.is_final:
            continue
        gate = gates[delivery.endpoint_id]
        if delivery.payload_id is None:
            delivery.fail("payload_expired", 0, now)
        elif len(admitted) < room_for(delivery) and gate.room(after_reserved=False):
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
    await backlog.book_turns(tx, [gates[id] for id in {claim.endpoint.id for claim in claims}])
    await deliveries.save(tx, due.deliveries)
    return claims
