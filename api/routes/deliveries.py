from datetime import timedelta
from typing import Annotated

from fastapi import Query, Response

from api.context import Reader, Tenant, Writer
from api.routing import api_router
from api.schemas.deliveries import (
    Attempt,
    AttemptQuery,
    Delivery,
    DeliveryPatch,
    DeliveryQuery,
    Workflow,
)
from api.schemas.envelope import Failure, Many, One, paged, paged_by_id
from api.signalling import signal
from domain.clock import whole_milliseconds
from domain.errors import Invalid, PayloadExpired
from domain.orchestration import CANCEL, REPLAY, WAKE, SignalName
from store import attempts, commands, deliveries, payloads

router = api_router("Deliveries")
_show = Delivery.model_validate

_MAX_POSTPONEMENT = timedelta(days=366)


@router.get("/deliveries")
async def list_deliveries(
    tenant: Reader, query: Annotated[DeliveryQuery, Query()]
) -> Many[Delivery]:
    """`status=failed` is the dead-letter queue."""
    async with tenant.database.transaction() as tx:
        found = await deliveries.page(tx, tenant.organization_id, query.filter, query.page)
    return paged_by_id([_show(each) for each in found], query.limit)


@router.get("/deliveries/{id}")
async def get_delivery(tenant: Reader, id: str) -> One[Delivery]:
    async with tenant.database.session() as session:
        return One(data=_show(await deliveries.get(session, tenant.organization_id, id)))


@router.get("/deliveries/{id}/attempts")
async def list_attempts(
    tenant: Reader, id: str, query: Annotated[AttemptQuery, Query()]
) -> Many[Attempt]:
    async with tenant.database.session() as session:
        delivery = await deliveries.get(session, tenant.organization_id, id)
        kept = delivery.has_payload(tenant.now())
        found = await attempts.page(session, delivery, query.before, query.limit + 1, excerpts=kept)
    return paged([Attempt.of(each) for each in found], query.limit, lambda a: f"{a.run}.{a.number}")


@router.get(
    "/deliveries/{id}/payload",
    response_class=Response,
    responses={
        200: {"content": {"application/json": {}, "application/jose": {}}},
        409: {"description": "`WEBHOOK_PAYLOAD_EXPIRED`", "model": Failure},
    },
)
async def get_payload(tenant: Reader, id: str) -> Response:
    """The body exactly as it is sent, with no envelope, while it is kept."""
    async with tenant.database.session() as session:
        delivery = await deliveries.get(session, tenant.organization_id, id)
        body = None
        if delivery.payload_id and delivery.has_payload(tenant.now()):
            body = await payloads.read(session, delivery.payload_id)
    if body is None:
        raise PayloadExpired
    return Response(
        body,
        headers={"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"},
        media_type="application/jose" if delivery.is_encrypted else "application/json",
    )


@router.get("/deliveries/{id}/workflow")
async def get_workflow(tenant: Reader, id: str) -> One[Workflow | None]:
    """Asks Temporal. Null where the delivery has no workflow."""
    async with tenant.database.session() as session:
        await deliveries.get(session, tenant.organization_id, id)
    view = await tenant.services.workflows.view(id)
    return One(data=view and Workflow.model_validate(view))


@router.post("/deliveries/{id}/retry", status_code=202)
async def retry_delivery(tenant: Writer, id: str) -> One[Delivery]:
    """Replays it: the schedule starts again, with the same ID and a fresh signature."""
    now = tenant.now()
    return await _change(tenant, id, REPLAY, lambda it, endpoint: it.replay(endpoint, now))


@router.post("/deliveries/{id}/cancel")
async def cancel_delivery(tenant: Writer, id: str) -> One[Delivery]:
    """Fails a pending delivery with the reason `cancelled`."""
    now = tenant.now()
    return await _change(tenant, id, CANCEL, lambda it, endpoint: it.cancel(endpoint, now))


@router.patch("/deliveries/{id}")
async def reschedule_delivery(tenant: Writer, id: str, body: DeliveryPatch) -> One[Delivery]:
    """Moves a pending delivery's next attempt."""
    now = tenant.now()
    if body.next_attempt_at - now > _MAX_POSTPONEMENT:
        raise Invalid("next_attempt_at", "must be within a year")
    due = max(whole_milliseconds(body.next_attempt_at), now)
    return await _change(tenant, id, WAKE, lambda it, _: it.reschedule(due))


async def _change(tenant: Tenant, id: str, name: SignalName, how: commands.Change) -> One[Delivery]:
    async with tenant.database.transaction() as tx:
        await deliveries.get(tx, tenant.organization_id, id)
        delivery = await commands.change(tx, id, how)
    await signal(tenant.services, [delivery], name)
    return One(data=_show(delivery))
