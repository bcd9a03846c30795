"""Keeping the rollups up with the attempts, so that analytics need not read them all."""

from operations.jobs import Heartbeat, in_turns
from store import rollups
from store.database import Database


async def catch_up(database: Database, heartbeat: Heartbeat, *, only_busy: bool = False) -> None:
    """It leaves the work to another worker that is at it."""

    async def advance(organization_id: str) -> bool:
        heartbeat()
        async with database.transaction() as tx:
            return await rollups.try_lock(tx) and await rollups.advance(tx, organization_id)

    more = True
    while more:
        async with database.transaction() as tx:
            if not await rollups.try_lock(tx):
                return
            await rollups.drop_outdated(tx)
            behind = await rollups.organizations_behind(tx, only_busy=only_busy)
        more = await in_turns([(id, id) for id in behind], advance)
