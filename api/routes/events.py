from typing import Annotated

from fastapi import Query

from api.context import Reader, Writer
from api.routing import api_router
from api.schemas.deliveries import Event, EventQuery
from api.schemas.envelope import Many, One, paged_by_id
from api.signalling import signal
from domain.orchestration import REPLAY
from store import commands, events

router = api_router("Events")
_show = Event.model_validate


@router.get("/events")
async def list_events(tenant: Reader, query: Annotated[EventQuery, Query()]) -> Many[Event]:
    async with tenant.database.transaction() as tx:
        found = await events.page(tx, tenant.organization_id, query.filter, query.page)
    return paged_by_id([_show(each) for each in found], query.limit)


@router.get("/events/{id}")
async def get_event(tenant: Reader, id: str) -> One[Event]:
    async with tenant.database.session() as session:
        return One(data=_show(await events.get(session, tenant.organization_id, id)))


@router.post("/events/{id}/replay", status_code=202)
async def replay_event(tenant: Writer, id: str) -> One[Event]:
    """Replays each of its failed deliveries that can be."""
    async with tenant.database.transaction() as tx:
        event = await events.get(tx, tenant.organization_id, id)
        replayed = await commands.replay_event(tx, event, tenant.now())
        event = await events.get(tx, tenant.organization_id, id)
    await signal(tenant.services, replayed, REPLAY)
    return One(data=_show(event))
