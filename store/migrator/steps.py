"""Applying one step of a migration.

Each step, and each batch of a backfill, commits together with its row in `schema_steps`. So a run
that was killed is continued by the next, and nothing is applied twice. A migration counts as
applied only once all its steps are.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import asyncpg

from domain.errors import Misconfigured
from store.connecting import first_line
from store.database import Database, Session
from store.migrator.scripts import Backfill, Index, Migration, Step, Transaction

# The advisory lock of each transaction. A release that migrates in a single one takes it too.
_STEP_LOCK = 0x5354_4541_4459  # "STEADY"

# While a statement waits for a table's lock, all that come after it wait too, publishing included.
# So we give up soon and try again. It is also under Postgres's second for finding a deadlock, so in
# one it is normally we who yield.
_LOCK_TIMEOUT = "200ms"
_RETRY_SECONDS = 1.0
_REMIND_SECONDS = 10.0
_NO_TIMEOUT = 86400.0
_BACKFILL_BATCH = 1000

_BEGIN_STEP = f"""
    SELECT pg_advisory_xact_lock({_STEP_LOCK});
    SET LOCAL lock_timeout = '{_LOCK_TIMEOUT}';
    CREATE TABLE IF NOT EXISTS schema_migrations
        (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now());
    CREATE TABLE IF NOT EXISTS schema_steps (
        version integer, step integer, done boolean NOT NULL, after_key text, last_key text,
        PRIMARY KEY (version, step))
"""
# `Database` has its own words for these.
_NOT_THE_STEPS_FAULT = (
    asyncpg.InsufficientPrivilegeError,
    asyncpg.ReadOnlySQLTransactionError,
    asyncpg.PostgresConnectionError,
    asyncpg.AdminShutdownError,
    asyncpg.CrashShutdownError,
)

Say = Callable[[str], None]


@dataclass
class _Progress:
    done: bool = False
    # For a backfill: the end of its last batch, and the table's greatest key when it began.
    after_key: str = ""
    last_key: str | None = None


class _Blocked(Exception):
    """Something else is in the way for now. The message says what."""


class Reminder:
    """Says its first message, and then one now and again."""

    def __init__(self, say: Say) -> None:
        self._say, self._quiet_until = say, 0.0

    def __call__(self, message: str) -> None:
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _REMIND_SECONDS
            self._say(message)


class StepRun:
    def __init__(self, database: Database, migration: Migration, number: int, say: Say) -> None:
        self._database, self._migration, self._number = database, migration, number
        self._say: Say = lambda message: say(f"{migration.name}: {message}.")
        self._remind_of_progress, self._remind_of_wait = Reminder(self._say), Reminder(self._say)

    async def finish(self, step: Step) -> None:
        while True:
            try:
                if await self._advance(step):
                    return
            except _Blocked as blocked:
                self._remind_of_wait(f"waiting for {blocked}")
                await asyncio.sleep(_RETRY_SECONDS)

    async def _advance(self, step: Step) -> bool:
        """Does one transaction's worth, or builds the index. True once the step is done."""
        match step:
            case Transaction():
                return await self._unless_done(partial(_execute, step))
            case Backfill():
                return await self._unless_done(partial(self._backfill_batch, step))
            case Index():
                if await self._unless_done(partial(_check_index, step)):
                    return True
                await self._build(step)
                return False

    async def _unless_done(self, work: Callable[[Session, _Progress], Awaitable[None]]) -> bool:
        version = self._migration.version
        async with self._database.transaction() as tx:
            with self._explained_errors():
                await tx.sql.execute(_BEGIN_STEP, timeout=_NO_TIMEOUT)
                row = await tx.sql.fetchrow(
                    "SELECT done, after_key, last_key FROM schema_steps"
                    " WHERE version = $1 AND step = $2",
                    version,
                    self._number,
                )
                progress = _Progress(*row or ())
                if not progress.done:
                    await work(tx, progress)
                    await self._save(tx, progress)
        return progress.done

    async def _save(self, tx: Session, progress: _Progress) -> None:
        version = self._migration.version
        await tx.sql.execute(
            """
            INSERT INTO schema_steps VALUES ($1, $2, $3, $4, $5)
            ON CONFLICT (version, step) DO UPDATE SET done = $3, after_key = $4, last_key = $5
            """,
            version,
            self._number,
            progress.done,
            progress.after_key,
            progress.last_key,
        )
        if progress.done and self._number == len(self._migration.steps):
            await tx.sql.execute("INSERT INTO schema_migrations (version) VALUES ($1)", version)

    async def _backfill_batch(self, step: Backfill, tx: Session, progress: _Progress) -> None:
        table, key = step.table, step.key
        if progress.last_key is None:
            # It ends here, or it could chase a busy publisher for ever.
            progress.last_key = await tx.sql.fetchval(f"SELECT max({key}) FROM {table}")
        batch_end = await tx.sql.fetchval(
            f"""
            SELECT max({key}) FROM (
                SELECT {key} FROM {table} WHERE {key} > $1 AND {key} <= $2
                ORDER BY {key} LIMIT {_BACKFILL_BATCH}) AS batch
            """,
            progress.after_key,
            progress.last_key,
        )
        if batch_end is None:
            progress.done = True
            return
        self._remind_of_progress(f"backfilling {table}, at {batch_end} of {progress.last_key}")
        await tx.sql.execute(step.sql, progress.after_key, batch_end, timeout=_NO_TIMEOUT)
        progress.after_key = batch_end

    async def _build(self, step: Index) -> None:
        self._say(f"building the index {step.name}, once older transactions have ended")
        async with self._database.session() as session:
            with self._explained_errors():
                # A build that was interrupted leaves an invalid index under that name.
                drop = f"DROP INDEX CONCURRENTLY IF EXISTS {step.name}"
                await session.sql.execute(drop, timeout=_NO_TIMEOUT)
                await session.sql.execute(step.sql, timeout=_NO_TIMEOUT)

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        try:
            yield
        except (asyncpg.LockNotAvailableError, asyncpg.DeadlockDetectedError) as error:
            raise _Blocked("a lock, which a long query, a backup or a vacuum may have") from error
        except _NOT_THE_STEPS_FAULT:
            raise
        except asyncpg.PostgresError as error:
            raise Misconfigured(
                f"{self._migration.name} cannot be applied: {first_line(error)}.", _advice(error)
            ) from error


async def _execute(step: Transaction, tx: Session, progress: _Progress) -> None:
    await tx.sql.execute(step.sql, timeout=_NO_TIMEOUT)
    progress.done = True


async def _check_index(step: Index, tx: Session, progress: _Progress) -> None:
    # Postgres goes on with a build when its client is killed, and may well finish it.
    if await tx.sql.fetchval(
        """
        SELECT true FROM pg_stat_progress_create_index
        WHERE datname = current_database() AND index_relid = to_regclass($1)
        """,
        step.name,
    ):
        raise _Blocked(f"Postgres to finish an earlier build of {step.name}")
    query = "SELECT indisvalid FROM pg_index WHERE indexrelid = to_regclass($1)"
    progress.done = bool(await tx.sql.fetchval(query, step.name))


def _advice(error: asyncpg.PostgresError) -> str:
    if isinstance(error, asyncpg.DuplicateTableError | asyncpg.DuplicateFunctionError):
        return "Give Steadyhook a database or a schema of its own."
    resume = "run `steadyhook migrate` again, which continues from this step."
    if isinstance(error, asyncpg.QueryCanceledError):
        return f"If this user has a statement_timeout, lift it. Then {resume}"
    return f"Put that right, and {resume}"
