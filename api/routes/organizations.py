from typing import Annotated

from fastapi import Query

from api.context import Admin
from api.routing import api_router
from api.schemas.envelope import Many, One, paged_by_id
from api.schemas.fields import PageQuery
from api.schemas.tenancy import Named, Organization
from store import organizations

router = api_router("Organizations")
_show = Organization.model_validate


@router.post("/organizations", status_code=201)
async def create_organization(admin: Admin, body: Named) -> One[Organization]:
    """From now on the admin key must name an organization in `X-Organization-Id`."""
    async with admin.database.session() as session:
        return One(data=_show(await organizations.create(session, body.name, admin.now())))


@router.get("/organizations")
async def list_organizations(
    admin: Admin, query: Annotated[PageQuery, Query()]
) -> Many[Organization]:
    async with admin.database.session() as session:
        found = await organizations.page(session, query.page)
    return paged_by_id([_show(each) for each in found], query.limit)


@router.get("/organizations/{id}")
async def get_organization(admin: Admin, id: str) -> One[Organization]:
    async with admin.database.session() as session:
        return One(data=_show(await organizations.get(session, id)))


@router.patch("/organizations/{id}")
async def rename_organization(admin: Admin, id: str, body: Named) -> One[Organization]:
    async with admin.database.transaction() as tx:
        return One(data=_show(await organizations.rename(tx, id, body.name)))


@router.delete("/organizations/{id}")
async def delete_organization(admin: Admin, id: str) -> One[Organization]:
    """Revokes its keys at once. Workers then cancel its deliveries and purge its data."""
    async with admin.database.transaction() as tx:
        return One(data=_show(await organizations.delete(tx, id)))
