from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Annotated

from fastapi import Query

from api.context import Reader, Tenant, Writer
from api.routing import api_router
from api.schemas.endpoints import (
    CreatedEndpoint,
    Endpoint,
    EndpointCreate,
    EndpointPatch,
    Rotation,
    SigningSecret,
)
from api.schemas.envelope import Many, One, paged_by_id
from api.schemas.fields import PageQuery
from domain import endpoint as domain
from domain import signing
from domain.endpoint import Credentials
from domain.errors import Conflict, Unavailable
from domain.ids import new_id
from store import commands, endpoints, organizations

router = api_router("Endpoints")


@router.post("/endpoints", status_code=201)
async def create_endpoint(tenant: Writer, body: EndpointCreate) -> One[CreatedEndpoint]:
    now = tenant.now()
    options = body.options(only_given=False)
    endpoint = domain.Endpoint(new_id("whe", now), tenant.organization_id, now, **options)
    credentials = Credentials()
    _apply(body, endpoint, credentials, tenant)
    async with tenant.database.transaction() as tx:
        await organizations.hold(tx, tenant.organization_id)
        await endpoints.put(tx, endpoint, credentials)
    secret = credentials.signing_secret
    return One(data=CreatedEndpoint.of(endpoint, credentials, signing_secret=secret))


@router.get("/endpoints")
async def list_endpoints(tenant: Reader, query: Annotated[PageQuery, Query()]) -> Many[Endpoint]:
    async with tenant.database.session() as session:
        found = await endpoints.page(session, tenant.organization_id, query.page)
    return paged_by_id([Endpoint.of(*each) for each in found], query.limit)


@router.get("/endpoints/{id}")
async def get_endpoint(tenant: Reader, id: str) -> One[Endpoint]:
    async with tenant.database.session() as session:
        return One(data=Endpoint.of(*await endpoints.get(session, tenant.organization_id, id)))


@router.patch("/endpoints/{id}")
async def update_endpoint(tenant: Writer, id: str, body: EndpointPatch) -> One[Endpoint]:
    """Disabling fails its pending deliveries and lets attempts in flight finish.

    Enabling sends nothing by itself: use recover for that.
    """
    if body.enabled and "enabled" in body.model_fields_set:
        # What the last disable has yet to fail must not be sent now.
        async with tenant.database.session() as session:
            endpoint, _ = await endpoints.get(session, tenant.organization_id, id)
        await _drain(tenant, endpoint)
    async with tenant.database.transaction() as tx:
        endpoint, credentials = await endpoints.get(tx, tenant.organization_id, id, lock=True)
        endpoint = replace(endpoint, **body.options(only_given=True))
        _apply(body, endpoint, credentials, tenant)
        await endpoints.put(tx, endpoint, credentials)
    await _drain(tenant, endpoint)
    return One(data=Endpoint.of(endpoint, credentials))


@router.delete("/endpoints/{id}")
async def delete_endpoint(tenant: Writer, id: str) -> One[Endpoint]:
    """Disables it for good and forgets its URL and secrets. Its deliveries stay readable."""
    async with tenant.database.transaction() as tx:
        endpoint, credentials = await endpoints.get(tx, tenant.organization_id, id, lock=True)
        endpoint.disable("deleted")
        await endpoints.put(tx, endpoint, Credentials())
    await _drain(tenant, endpoint)
    return One(data=Endpoint.of(endpoint, credentials))


@router.post("/endpoints/{id}/signing-secret/reveal")
async def reveal_signing_secret(tenant: Writer, id: str) -> One[SigningSecret]:
    async with tenant.database.session() as session:
        _, credentials = await endpoints.get(session, tenant.organization_id, id)
    return One(data=SigningSecret.of(credentials))


@router.post("/endpoints/{id}/signing-secret/rotate")
async def rotate_signing_secret(
    tenant: Writer, id: str, body: Rotation | None = None
) -> One[SigningSecret]:
    """Both secrets sign during the grace period."""
    grace = timedelta(seconds=(body or Rotation()).grace_seconds)
    async with tenant.database.transaction() as tx:
        endpoint, credentials = await endpoints.get(tx, tenant.organization_id, id, lock=True)
        credentials.rotate(signing.new_secret(endpoint.signature_scheme), grace, tenant.now())
        await endpoints.put(tx, endpoint, credentials)
    return One(data=SigningSecret.of(credentials))


def _apply(
    body: EndpointPatch, endpoint: domain.Endpoint, credentials: Credentials, tenant: Tenant
) -> None:
    """The fields that have rules of their own."""
    given = body.model_fields_set
    if "url" in given and credentials.set_url(body.url, tenant.services.settings.guard()):
        endpoint.forget_failures()
    if "headers" in given:
        credentials.set_headers(body.headers)
    credentials.use_scheme(endpoint.signature_scheme, body.signing_secret)
    if "enabled" not in given or body.enabled == endpoint.enabled:
        return
    if not body.enabled:
        endpoint.disable("manual")
    elif endpoint.draining:
        raise Conflict("The endpoint is still being disabled.", "Try again shortly.")
    else:
        endpoint.enable()


async def _drain(tenant: Tenant, endpoint: domain.Endpoint) -> None:
    if endpoint.draining:
        with suppress(Unavailable):  # A worker finishes what we cannot.
            await commands.drain(tenant.database, endpoint.id, tenant.now())
