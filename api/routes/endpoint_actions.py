import asyncio
from contextlib import suppress

from api.context import Writer
from api.routing import api_router
from api.schemas.deliveries import Attempt
from api.schemas.endpoints import Recovery, RecoveryRange
from api.schemas.envelope import One
from domain import jwe
from domain.attempt import Message
from domain.errors import Conflict, EndpointDisabled, Invalid, Unavailable
from domain.event import body_of
from domain.ids import new_id
from store import endpoint_keys, endpoints, recoveries

router = api_router("Endpoints")

_TEST_TYPE = "steadyhook.test"
_START_SECONDS = 2


@router.post("/endpoints/{id}/test")
async def test_endpoint(tenant: Writer, id: str) -> One[Attempt]:
    """Sends one signed `steadyhook.test` request now, even to a disabled endpoint.

    It is not stored or retried, and does not count towards the endpoint's limits or health.
    """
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
    attempt = await tenant.services.sender.attempt(endpoint, credentials, message, run=1, number=1)
    return One(data=Attempt.of(attempt))


@router.post("/endpoints/{id}/recover", status_code=202)
async def recover_endpoint(
    tenant: Writer, id: str, body: RecoveryRange | None = None
) -> One[Recovery]:
    """Replays the failed deliveries created in this range that still have their payload."""
    body = body or RecoveryRange()
    if body.since and body.until and body.until < body.since:
        raise Invalid("until", "must not be before since")
    async with tenant.database.report_turns, tenant.database.transaction() as tx:
        endpoint, _ = await endpoints.get(tx, tenant.organization_id, id)
        if not endpoint.enabled:
            raise EndpointDisabled
        recovery_id, count = await recoveries.create(tx, id, body.since, body.until, tenant.now())
    if count:
        with suppress(Unavailable, TimeoutError):  # It is stored, so a worker will start it.
            async with asyncio.timeout(_START_SECONDS):
                await tenant.services.workflows.start_recovery(recovery_id)
    return One(data=Recovery(count=count))
