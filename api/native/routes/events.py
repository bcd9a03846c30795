from typing import Annotated

from fastapi import Query, Request

from api.native.event_answers import answer, only_one
from api.native.schemas.deliveries import Event, EventQuery, WithDeliveries
from api.native.schemas.pages import Many, paged_by_id
from api.plumbing.auth import tenant_for
from api.plumbing.envelope import One
from api.plumbing.routing import api_router
from operations import events
from operations.authorization import Tenant

router = api_router("Events")


@router.get("/events")
async def list_events(
    request: Request,
    tenant: Annotated[Tenant, tenant_for(events.page)],
    query: Annotated[EventQuery, Query()],
) -> Many[Event]:
    found = await events.page(tenant, query.filter, query.page, load=query.deliveries)

    def one_page(shown: list[Event]) -> Many[Event]:
        return paged_by_id(shown, query.limit)

    return answer(request, tenant, found, one_page, with_deliveries=query.deliveries)


@router.get("/events/{id}")
async def get_event(
    request: Request,
    tenant: Annotated[Tenant, tenant_for(events.get)],
    id: str,
    deliveries: WithDeliveries = True,
) -> One[Event]:
    event = await events.get(tenant, id, load=deliveries)
    return answer(request, tenant, [event], only_one, with_deliveries=deliveries)


@router.post("/events/{id}/replay", status_code=202)
async def replay_event(
    request: Request,
    tenant: Annotated[Tenant, tenant_for(events.replay)],
    id: str,
    deliveries: WithDeliveries = True,
) -> One[Event]:
    """Replays each of its failed deliveries that can be."""
    event = await events.replay(tenant, id, load=deliveries)
    return answer(request, tenant, [event], only_one, with_deliveries=deliveries)
