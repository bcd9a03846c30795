from typing import Annotated

from api.native.schemas.deliveries import Attempt
from api.native.schemas.endpoints import EndpointTest, Recovery, RecoveryRange
from api.plumbing.auth import tenant_for
from api.plumbing.envelope import One
from api.plumbing.routing import api_router, ignores_body_without
from operations import endpoint_tests, recoveries
from operations.authorization import Tenant

router = api_router("Endpoints")


@router.post("/endpoints/{id}/test")
@ignores_body_without("event_type")
async def test_endpoint(
    tenant: Annotated[Tenant, tenant_for(endpoint_tests.send)],
    id: str,
    body: EndpointTest | None = None,  # noqa: PT028 It is no test.
) -> One[Attempt]:
    """Sends one signed request now, even to a disabled endpoint: `steadyhook.test` by default.

    It is not stored or retried, and does not count towards the endpoint's limits or health.
    """
    return One(
        data=Attempt.of(await endpoint_tests.send(tenant, id, body.event_type if body else None))
    )


@router.post("/endpoints/{id}/recover", status_code=202)
async def recover_endpoint(
    tenant: Annotated[Tenant, tenant_for(recoveries.start)],
    id: str,
    body: RecoveryRange | None = None,
) -> One[Recovery]:
    """Replays the failed deliveries created in this range that still have their payload."""
    body = body or RecoveryRange()
    return One(data=Recovery(count=await recoveries.start(tenant, id, body.since, body.until)))
