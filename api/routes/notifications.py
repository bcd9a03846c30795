from typing import Annotated

from fastapi import Query

from api.context import Reader, Writer
from api.routing import api_router
from api.schemas.envelope import Many, One, paged_by_id
from api.schemas.tenancy import Notification, NotificationQuery
from store import notifications

router = api_router("Notifications")
_show = Notification.model_validate


@router.get("/notifications")
async def list_notifications(
    tenant: Reader, query: Annotated[NotificationQuery, Query()]
) -> Many[Notification]:
    async with tenant.database.transaction() as tx:
        found = await notifications.page(tx, tenant.organization_id, query.filter, query.page)
    return paged_by_id([_show(each) for each in found], query.limit)


@router.post("/notifications/{id}/read")
async def mark_notification_read(tenant: Writer, id: str) -> One[Notification]:
    async with tenant.database.session() as session:
        read = await notifications.mark_read(session, tenant.organization_id, id, tenant.now())
    return One(data=_show(read))
