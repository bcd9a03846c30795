from typing import Annotated

from fastapi import Query

from api.context import Reader, Tenant, Writer
from api.routing import api_router
from api.schemas.endpoints import EndpointKey, KeyCreate
from api.schemas.envelope import Many, One, paged_by_id
from api.schemas.fields import PageQuery
from domain import jwe
from domain.ids import new_id
from store import endpoint_keys, endpoints

router = api_router("Encryption keys")
_show = EndpointKey.model_validate


@router.post("/endpoints/{id}/keys", status_code=201)
async def add_key(tenant: Writer, id: str, body: KeyCreate) -> One[EndpointKey]:
    """The new key becomes the active one."""
    now = tenant.now()
    async with tenant.database.transaction() as tx:
        await endpoints.get(tx, tenant.organization_id, id, lock=True)
        key = jwe.EndpointKey(
            new_id("whk", now), id, body.key_id, jwe.public_jwk(body.jwk), True, now
        )
        await endpoint_keys.add(tx, key)
    return One(data=_show(key))


@router.get("/endpoints/{id}/keys")
async def list_keys(
    tenant: Reader, id: str, query: Annotated[PageQuery, Query()]
) -> Many[EndpointKey]:
    async with tenant.database.session() as session:
        await endpoints.get(session, tenant.organization_id, id)
        found = await endpoint_keys.page(session, id, query.page)
    return paged_by_id([_show(each) for each in found], query.limit)


@router.post("/keys/{id}/deactivate")
async def deactivate_key(tenant: Writer, id: str) -> One[EndpointKey]:
    """With no active key, new deliveries to a `jwe` endpoint fail and cannot be replayed."""
    return await _set_active(tenant, id, False)


@router.post("/keys/{id}/reactivate")
async def reactivate_key(tenant: Writer, id: str) -> One[EndpointKey]:
    """Makes it the endpoint's one active key."""
    return await _set_active(tenant, id, True)


async def _set_active(tenant: Tenant, id: str, active: bool) -> One[EndpointKey]:
    async with tenant.database.transaction() as tx:
        key = await endpoint_keys.get(tx, tenant.organization_id, id)
        await endpoints.get(tx, tenant.organization_id, key.endpoint_id, lock=True)
        return One(data=_show(await endpoint_keys.set_active(tx, key, active)))
