from typing import Annotated

from fastapi import Query

from api.native.schemas.pages import Many, PageQuery, paged_by_id
from api.native.schemas.tenancy import Named, Organization
from api.plumbing.auth import actor_for
from api.plumbing.envelope import One
from api.plumbing.routing import api_router
from operations import organizations
from operations.authorization import Actor

router = api_router("Organizations")
_show = Organization.model_validate


@router.post("/organizations", status_code=201)
async def create_organization(
    admin: Annotated[Actor, actor_for(organizations.create)], body: Named
) -> One[Organization]:
    """From now on the admin key must name an organization in `X-Organization-Id`."""
    return One(data=_show(await organizations.create(admin, body.name)))


@router.get("/organizations")
async def list_organizations(
    admin: Annotated[Actor, actor_for(organizations.page)], query: Annotated[PageQuery, Query()]
) -> Many[Organization]:
    found = await organizations.page(admin, query.page)
    return paged_by_id([_show(each) for each in found], query.limit)


@router.get("/organizations/{id}")
async def get_organization(
    admin: Annotated[Actor, actor_for(organizations.get)], id: str
) -> One[Organization]:
    return One(data=_show(await organizations.get(admin, id)))


@router.patch("/organizations/{id}")
async def rename_organization(
    admin: Annotated[Actor, actor_for(organizations.rename)], id: str, body: Named
) -> One[Organization]:
    return One(data=_show(await organizations.rename(admin, id, body.name)))


@router.delete("/organizations/{id}")
async def delete_organization(
    admin: Annotated[Actor, actor_for(organizations.delete)], id: str
) -> One[Organization]:
    """Revokes its keys at once. Workers then cancel its deliveries and purge its data."""
    return One(data=_show(await organizations.delete(admin, id)))
