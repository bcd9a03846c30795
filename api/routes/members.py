from dataclasses import replace
from typing import Annotated

from fastapi import Query

from api.context import Manager, Reader
from api.routing import api_router
from api.schemas.envelope import Many, One, paged_by_id
from api.schemas.fields import PageQuery
from api.schemas.tenancy import Member, MemberCreate, MemberPatch
from domain import alerts
from domain.ids import new_id
from store import members, organizations

router = api_router("Members")
_show = Member.model_validate


@router.post("/members", status_code=201)
async def create_member(tenant: Manager, body: MemberCreate) -> One[Member]:
    """Owners and admins receive alerts. Only owners receive the daily summary."""
    now = tenant.now()
    member = alerts.Member(new_id("mem", now), body.email, body.role, now)
    async with tenant.database.transaction() as tx:
        await organizations.hold(tx, tenant.organization_id)
        await members.put(tx, tenant.organization_id, member)
    return One(data=_show(member))


@router.get("/members")
async def list_members(tenant: Reader, query: Annotated[PageQuery, Query()]) -> Many[Member]:
    async with tenant.database.session() as session:
        found = await members.page(session, tenant.organization_id, query.page)
    return paged_by_id([_show(each) for each in found], query.limit)


@router.get("/members/{id}")
async def get_member(tenant: Reader, id: str) -> One[Member]:
    async with tenant.database.session() as session:
        return One(data=_show(await members.get(session, tenant.organization_id, id)))


@router.patch("/members/{id}")
async def update_member(tenant: Manager, id: str, body: MemberPatch) -> One[Member]:
    async with tenant.database.transaction() as tx:
        member = await members.get(tx, tenant.organization_id, id, lock=True)
        member = replace(member, **body.model_dump(exclude_unset=True))
        await members.put(tx, tenant.organization_id, member)
    return One(data=_show(member))


@router.delete("/members/{id}")
async def delete_member(tenant: Manager, id: str) -> One[Member]:
    async with tenant.database.session() as session:
        return One(data=_show(await members.delete(session, tenant.organization_id, id)))
