from typing import Annotated

from api.native.schemas.deliveries import Attempt
from api.native.schemas.endpoints import Recovery, RecoveryRange
from api.plumbing.auth import tenant_for
from api.plumbing.envelope import One
from api.plumbing.routing import api_router
from operations import endpoints, recoveries
from operations.authorization import Tenant

router = api_router("Endpoints")


@router.post("/endpoints/{id}/test")
async def test_endpoint(
    tenant: Annotated[Tenant, tenant_for(endpoints.send_test)], id: str
) -> One[Attempt]:
    """Sends one signed `steadyhook.test` request now, even to a disabled endpoint.

    It is not stored or retried, and does not count towards the endpoint's limits or health.
    """
    return One(data=Attempt.of(await endpoints.send_test(tenant, id)))


@router.post("/endpoints/{id}/recover", status_code=202)
async def recover_endpoint(
    tenant: Annotated[Tenant, tenant_for(recoveries.start)],
    id: str,
    body: RecoveryRange | None = None,
) -> One[Recovery]:
    """Replays the failed deliveries created in this range that still have their payload."""
    body = body or RecoveryRange()
    return One(data=Recovery(count=await recoveries.start(tenant, id, body.since, body.until)))
