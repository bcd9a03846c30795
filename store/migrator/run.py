"""One run of `steadyhook migrate`. Racing runs go one after the other."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from store import schema
from store.database import Database, Session
from store.migrator import scripts
from store.migrator.scripts import Migration
from store.migrator.steps import Reminder, Say, StepRun

# Nobody may block on this advisory lock. A blocked statement keeps a snapshot, and an index build
# waits for all older snapshots, so the two would wait for each other for ever.
_RUN_LOCK = 0x5354_4541_445A
_RETRY_SECONDS = 1.0
_KEEP_ALIVE_SECONDS = 5.0


async def migrate(database: Database, say: Say) -> list[str]:
    """Applies what is missing and names it. `say` hears of whatever may take a while."""
    if not await _missing(database):
        return []
    async with _only_run(database, say):
        missing = await _missing(database)
        for migration in missing:
            for number, step in enumerate(migration.steps, 1):
                await StepRun(database, migration, number, say).finish(step)
    return [migration.name for migration in missing]


async def _missing(database: Database) -> list[Migration]:
    async with database.session() as session:
        applied = await schema.applied_version(session)
    return [each for each in scripts.read_all() if each.version > applied]


@asynccontextmanager
async def _only_run(database: Database, say: Say) -> AsyncIterator[None]:
    """Keeps other runs out with an idle transaction, as a pooler would lose a session's lock."""
    remind = Reminder(say)
    while True:
        async with database.transaction() as tx:
            # At any stricter level it would keep a snapshot, which our index builds would await.
            await tx.sql.execute("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
            if await tx.sql.fetchval(f"SELECT pg_try_advisory_xact_lock({_RUN_LOCK})"):
                finished = asyncio.Event()
                keeper = asyncio.create_task(_keep_alive(tx, finished))
                try:
                    yield
                finally:
                    finished.set()
                    await keeper
                return
        remind("Waiting for another `migrate` to finish.")
        await asyncio.sleep(_RETRY_SECONDS)


async def _keep_alive(tx: Session, finished: asyncio.Event) -> None:
    """Postgres ends a transaction that stays idle, which frees the lock of a run that froze."""
    while not finished.is_set():
        await tx.sql.execute("SELECT")
        with suppress(TimeoutError):
            await asyncio.wait_for(finished.wait(), _KEEP_ALIVE_SECONDS)
