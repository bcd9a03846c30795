"""Creating, changing, testing and deleting endpoints, and their signing secrets."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta

from domain import jwe, signing
from domain.attempt import Attempt, Message
from domain.endpoint import Credentials, Endpoint
from domain.endpoint_options import EndpointOptions
from domain.errors import Conflict, Invalid, Unavailable
from domain.event import body_of
from domain.ids import new_id
from domain.listing import Page
from operations import draining
from operations.authorization import Tenant, requires
from store import endpoint_keys, endpoints, organizations

_TEST_TYPE = "steadyhook.test"


@dataclass(frozen=True, repr=False)
class EndpointChange:
    """What a caller gives. An option that is not set, and any None, is left as it is."""

    options: EndpointOptions
    url: str | None = None
    headers: Mapping[str, str] | None = None
    signing_secret: str | None = None
    enabled: bool | None = None


@requires("write")
async def create(tenant: Tenant, change: EndpointChange) -> tuple[Endpoint, Credentials]:
    if change.url is None:
        raise Invalid("url", "is required")
    now, options = tenant.now(), change.options.stored_values(only_given=False)
    endpoint = Endpoint(new_id("whe", now), tenant.organization_id, now, **options)
    credentials = Credentials()
    _apply(tenant, change, endpoint, credentials)
    async with tenant.database.transaction() as tx:
        await organizations.hold(tx, tenant.organization_id)
        await endpoints.put(tx, endpoint, credentials)
    return endpoint, credentials


@requires("read")
async def page(tenant: Tenant, page: Page) -> list[tuple[Endpoint, Credentials]]:
    async with tenant.database.session() as session:
        return await endpoints.page(session, tenant.organization_id, page)


@requires("read")
async def get(tenant: Tenant, id: str) -> tuple[Endpoint, Credentials]:
    async with tenant.database.session() as session:
        return await endpoints.get(session, tenant.organization_id, id)


@requires("write")
async def update(tenant: Tenant, id: str, change: EndpointChange) -> tuple[Endpoint, Credentials]:
    if change.enabled:
        # What the last disable has yet to fail must not be sent now.
        endpoint, _ = await get(tenant, id)
        await _drain(tenant, endpoint)
    async with tenant.database.transaction() as tx:
        endpoint, credentials = await endpoints.get(tx, tenant.organization_id, id, lock=True)
        endpoint = replace(endpoint, **change.options.stored_values(only_given=True))
        _apply(tenant, change, endpoint, credentials)
        await endpoints.put(tx, endpoint, credentials)
    await _drain(tenant, endpoint)
    return endpoint, credentials


@requires("write")
async def delete(tenant: Tenant, id: str) -> tuple[Endpoint, Credentials]:
    """Its row stays for the sake of its deliveries, without its URL and secrets."""
    async with tenant.database.transaction() as tx:
        endpoint, credentials = await endpoints.get(tx, tenant.organization_id, id, lock=True)
        endpoint.disable("deleted")
        await endpoints.put(tx, endpoint, Credentials())
    await _drain(tenant, endpoint)
    return endpoint, credentials


@requires("write")
async def reveal_secret(tenant: Tenant, id: str) -> str:
    _, credentials = await get(tenant, id)
    return credentials.signing_secret


@requires("write")
async def rotate_secret(tenant: Tenant, id: str, grace: timedelta) -> str:
    async with tenant.database.transaction() as tx:
        endpoint, credentials = await endpoints.get(tx, tenant.organization_id, id, lock=True)
        credentials.rotate(signing.new_secret(endpoint.signature_scheme), grace, tenant.now())
        await endpoints.put(tx, endpoint, credentials)
    return credentials.signing_secret


@requires("write")
async def send_test(tenant: Tenant, id: str) -> Attempt:
    """Nothing is stored, and it takes no slot."""
    async with tenant.database.session() as session:
        endpoint, credentials = await endpoints.get(session, tenant.organization_id, id)
        key = await endpoint_keys.active(session, id)
    now, encrypted = tenant.now(), endpoint.encryption != "none"
    body = body_of(new_id("evt", now), _TEST_TYPE, now, f'{{"endpoint_id":"{id}"}}'.encode())
    if encrypted:
        if key is None:
            raise Conflict("The endpoint encrypts, but has no active key.", "Add a key first.")
        body = jwe.encrypt(body, key.key_id, key.jwk)
    message = Message(new_id("whd", now), _TEST_TYPE, body, encrypted)
    async with tenant.resources.test_requests.holding(tenant.organization_id):
        return await tenant.resources.sender.attempt(
            endpoint, credentials, message, run=1, number=1
        )


def _apply(
    tenant: Tenant, change: EndpointChange, endpoint: Endpoint, credentials: Credentials
) -> None:
    """The fields that have rules of their own."""
    if change.url is not None and credentials.set_url(
        change.url, tenant.resources.settings.guard()
    ):
        endpoint.forget_failures(tenant.now())
    if endpoint.circuit_breaker is None:
        endpoint.circuit = endpoint.circuit.without_breaker(tenant.now())
    if change.headers is not None:
        credentials.set_headers(change.headers)
    credentials.use_scheme(endpoint.signature_scheme, change.signing_secret)
    if change.enabled in (None, endpoint.enabled):
        return
    if not change.enabled:
        endpoint.disable("manual")
    elif endpoint.draining:
        raise Conflict("The endpoint is still being disabled.", "Try again shortly.")
    else:
        endpoint.enable()


async def _drain(tenant: Tenant, endpoint: Endpoint) -> None:
    if endpoint.draining:
        with suppress(Unavailable):  # A worker finishes what we cannot.
            await draining.drain(tenant.database, endpoint.id, tenant.now())
