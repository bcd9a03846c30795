"""Sending an endpoint one request on demand. Nothing is stored, and it takes no slot."""

from domain import jwe
from domain.attempt import Attempt, Message
from domain.errors import Conflict
from domain.formats import body_of, in_format
from domain.ids import new_id
from operations import catalogue, portal_sessions
from operations.authorization import Tenant, requires
from store import endpoint_keys, endpoints

_OUR_TYPE = "steadyhook.test"


@requires("write", portal=True)
async def send(tenant: Tenant, id: str, event_type: str | None = None) -> Attempt:
    """With an `event_type`, its data is that type's example in the catalogue."""
    async with tenant.database.session() as session:
        endpoint, credentials = await endpoints.get(session, tenant.organization_id, id)
        key = await endpoint_keys.active(session, endpoint.id)
        type, data = event_type or _OUR_TYPE, f'{{"endpoint_id":"{endpoint.id}"}}'.encode()
        if type != _OUR_TYPE:
            data = await catalogue.example_of(session, type)
    now, encrypted = tenant.now(), endpoint.encryption != "none"
    if tenant.caller.is_portal:
        await portal_sessions.count_test_request(tenant.database, tenant.organization_id, now)
    body = in_format(body_of(new_id("evt", now), type, now, data), endpoint.format)
    if encrypted:
        if key is None:
            raise Conflict("The endpoint encrypts, but has no active key.", "Add a key first.")
        body = jwe.encrypt(body, key.key_id, key.jwk)
    message = Message(new_id("whd", now), type, body, encrypted, is_test=True)
    async with tenant.resources.test_requests.holding(tenant.organization_id):
        return await tenant.resources.sender.attempt(
            endpoint, credentials, message, run=1, number=1
        )
