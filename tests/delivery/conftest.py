import pytest


@pytest.fixture
async def api(stack, mode):
    """Every delivery test runs with both values of `FIRST_ATTEMPT`."""
    return await stack.start()
