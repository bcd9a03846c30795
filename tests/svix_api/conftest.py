import pytest

from tests.support.svix import svix_client


async def with_acme(stack):
    client = await svix_client(stack)
    client.acme = await client.create("/app", name="Acme", uid="acme")
    client.native = await stack.client(organization_id="acme")
    return client


@pytest.fixture
async def svix(api, stack):
    """The admin key, and an application whose uid is `acme`."""
    return await with_acme(stack)


@pytest.fixture
async def idle_svix(idle_api, stack):
    """No worker runs, so nothing is sent."""
    return await with_acme(stack)
