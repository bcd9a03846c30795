from dataclasses import asdict, replace
from typing import Annotated

from fastapi import Query, Request

from api.context import Manager, Reader, Tenant, context_of, tenant_of
from api.routing import api_router
from api.schemas.envelope import Many, One, paged_by_id
from api.schemas.fields import PageQuery
from api.schemas.tenancy import ApiKey, ApiKeyCreate, CreatedApiKey, Named
from domain import access
from domain.errors import Forbidden, Invalid
from domain.ids import new_id
from store import api_keys, organizations
from store.database import Session

router = api_router("API keys")
_show = ApiKey.model_validate


@router.post("/api-keys", status_code=201)
async def create_api_key(request: Request, body: ApiKeyCreate) -> One[CreatedApiKey]:
    context = context_of(request, "manage")
    scopes = list(dict.fromkeys(body.scopes))
    organization_id = None
    if not body.all_organizations:
        organization_id = (await tenant_of(request, "manage")).organization_id
    elif not context.caller.is_admin:
        raise Forbidden("Only the admin key can make a key for all organizations.")
    elif scopes != ["publish"]:
        raise Invalid("scopes", 'must be ["publish"] for a key with all_organizations')
    now, token = context.now(), access.new_token()
    key = access.ApiKey(new_id("whk", now), organization_id, body.name, scopes, now)
    async with context.database.transaction() as tx:
        if organization_id:
            await organizations.hold(tx, organization_id)
        await api_keys.create(tx, key, access.token_hash(token))
    shown = asdict(key) | {"all_organizations": key.all_organizations, "key": token}
    return One(data=CreatedApiKey.model_validate(shown))


@router.get("/api-keys")
async def list_api_keys(tenant: Reader, query: Annotated[PageQuery, Query()]) -> Many[ApiKey]:
    """The admin key also sees the keys that span organizations."""
    as_admin = tenant.caller.is_admin
    async with tenant.database.session() as session:
        found = await api_keys.page(session, tenant.organization_id, as_admin, query.page)
    return paged_by_id([_show(each) for each in found], query.limit)


@router.get("/api-keys/{id}")
async def get_api_key(tenant: Reader, id: str) -> One[ApiKey]:
    async with tenant.database.session() as session:
        return One(data=_show(await _find(session, tenant, id)))


@router.patch("/api-keys/{id}")
async def rename_api_key(tenant: Manager, id: str, body: Named) -> One[ApiKey]:
    async with tenant.database.session() as session:
        key = await _find(session, tenant, id)
        await api_keys.rename(session, key, body.name)
    return One(data=_show(replace(key, name=body.name)))


@router.delete("/api-keys/{id}")
async def revoke_api_key(tenant: Manager, id: str) -> One[ApiKey]:
    """Takes effect at once, and ends the key's console sessions."""
    async with tenant.database.session() as session:
        key = await _find(session, tenant, id)
        await api_keys.revoke(session, key)
    return One(data=_show(key))


async def _find(session: Session, tenant: Tenant, id: str) -> access.ApiKey:
    return await api_keys.get(session, tenant.organization_id, tenant.caller.is_admin, id)
