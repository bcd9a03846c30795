from contextlib import asynccontextmanager

import asyncpg
import pytest


@pytest.fixture
def holding_locks(settings):
    @asynccontextmanager
    async def holding(statement):
        connection = await asyncpg.connect(settings["database_url"])
        try:
            await connection.execute(f"BEGIN; {statement}")
            yield
        finally:
            await connection.close()

    return holding
