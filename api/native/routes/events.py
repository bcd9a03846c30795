from typing import Annotated

from fastapi import Query

from api.native.schemas.deliveries import Event, EventQuery
from api.native.schemas.pages import Many, paged_by_id
from api.plumbing.auth import tenant_for
from api.plumbing.envelope import One
from api.plumbing.routing import api_router
from operations import events
from operations.authorization import Tenant

router = api_router("Events")
_show = Event.model_validate


@router.get("/events")
async def list_events(
    tenant: Annotated[Tenant, tenant_for(events.page)], query: Annotated[EventQuery, Query()]
) -> Many[Event]:
    found = await events.page(tenant, query.filter, query.page)
    return paged_by_id([_show(each) for each in found], query.limit)


@router.get("/events/{id}")
async def get_event(tenant: Annotated[Tenant, tenant_for(events.get)], id: str) -> One[Event]:
    return One(data=_show(await events.get(tenant, id)))


@router.post("/events/{id}/replay", status_code=202)
async def replay_event(tenant: Annotated[Tenant, tenant_for(events.replay)], id: str) -> One[Event]:
    """Replays each of its failed deliveries that can be."""
    return One(data=_show(await events.replay(tenant, id)))
