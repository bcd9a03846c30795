"""Reading and replaying events. They are made in `publishing`."""

from domain.errors import Conflict, PayloadExpired
from domain.event import Event
from domain.listing import EventFilter, Page
from domain.orchestration import REPLAY
from operations import delivery_commands, signalling
from operations.authorization import Tenant, requires
from store import events

_REPLAY_HINT = "A delivery must have failed, still have its payload, and have an enabled endpoint."


@requires("read")
async def page(tenant: Tenant, only: EventFilter, page: Page) -> list[Event]:
    async with tenant.database.transaction() as tx:
        return await events.page(tx, tenant.organization_id, only, page)


@requires("read")
async def get(tenant: Tenant, id: str) -> Event:
    async with tenant.database.session() as session:
        return await events.get(session, tenant.organization_id, id)


@requires("write")
async def replay(tenant: Tenant, id: str) -> Event:
    async with tenant.database.transaction() as tx:
        event, now = await events.get(tx, tenant.organization_id, id), tenant.now()
        if not any(delivery.has_payload(now) for delivery in event.deliveries):
            raise PayloadExpired
        ids = [delivery.id for delivery in event.deliveries]
        replayed = await delivery_commands.replay_failed(tx, ids, now, queued=False)
        if not replayed:
            raise Conflict("None of the event's deliveries can be replayed.", _REPLAY_HINT)
        event = await events.get(tx, tenant.organization_id, id)
    await signalling.send_promptly(tenant.resources, replayed, REPLAY)
    return event
