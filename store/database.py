"""The connection pool, and the sessions that every query runs in."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import asyncpg
import msgspec

from domain.errors import Misconfigured
from domain.keyring import Keyring
from domain.settings import Settings, variable
from store.bus import Bus, News
from store.connecting import NotAnswering, ReadOnly, Server, first_line

if TYPE_CHECKING:
    Connection = asyncpg.pool.PoolConnectionProxy[asyncpg.Record]

# For the first statement of each request, so that a frozen server is a quick 503.
FIRST_STATEMENT_SECONDS = 3.0
STATEMENT_SECONDS = 10.0
# For reports and maintenance, whose cost grows with the data.
SLOW_STATEMENT_SECONDS = 120.0

# Our queue tables swing from empty to millions of rows faster than statistics follow, and a plan
# cached while one was empty would scan it whole. Every query in a transaction has an index to walk
# instead, so it is planned once.
_WALK_INDEXES = {
    "enable_seqscan": "off",
    "enable_bitmapscan": "off",
    "enable_hashjoin": "off",
    "enable_mergejoin": "off",
    "jit": "off",
    "plan_cache_mode": "force_generic_plan",
}
# The idle timeout frees the locks of a process that froze.
_PLAIN_BEGIN = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '30s'"
_BEGIN = _PLAIN_BEGIN + "".join(f"; SET LOCAL {k} = {v}" for k, v in _WALK_INDEXES.items())

_OUTAGES = (
    OSError,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,
    asyncpg.InsufficientResourcesError,
    asyncpg.TransactionRollbackError,
    asyncpg.IdleInTransactionSessionTimeoutError,
)


@dataclass(slots=True)
class Session:
    sql: "Connection"
    database: "Database"
    # Announced only once the transaction has committed.
    news: News = field(default_factory=News)

    def seal(self, plain: bytes, row_id: str) -> bytes:
        return self.database.keyring.seal(plain, row_id)

    def open(self, sealed: bytes, row_id: str) -> bytes:
        return self.database.keyring.open(sealed, row_id)


class Database:
    """Connects on demand, so a process outlives any Postgres outage."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._keyring: Keyring | None = None
        self.hash_key = b""
        server = listened = Server(settings.require("database_url"), variable("database_url"))
        if listen_url := settings.database_listen_url:
            listened = Server(listen_url.get_secret_value(), variable("database_listen_url"))
        self.bus = Bus(listened)
        # A little longer than connecting may take, which can then give its own reason.
        self._acquire_seconds = max(server.timeout, FIRST_STATEMENT_SECONDS) + 0.1
        # Slow queries queue here, so that they cannot use up the pool that publishing needs.
        self.slow_queries = asyncio.Semaphore(max(settings.database_pool_size // 4, 1))
        caches_statements = settings.database_statement_cache and not server.is_behind_pooler
        self._pool = asyncpg.create_pool(
            connect=server.connect,
            min_size=0,
            max_size=settings.database_pool_size,
            init=_use_json,
            reset=_nothing_to_reset,
            command_timeout=STATEMENT_SECONDS,
            statement_cache_size=256 if caches_statements else 0,
            server_settings={"application_name": "steadyhook"},
        )

    @property
    def keyring(self) -> Keyring:
        # Not made up front, because `migrate` needs no key.
        self._keyring = self._keyring or self._settings.keyring()
        return self._keyring

    async def __aenter__(self) -> "Database":
        await self._pool
        return self

    async def __aexit__(self, *_: object) -> None:
        self._pool.terminate()

    @asynccontextmanager
    async def session(self) -> AsyncIterator[Session]:
        """Each statement commits by itself."""
        with _translated_errors():
            connection = await self._pool.acquire(timeout=self._acquire_seconds)
            try:
                session = Session(connection, self)
                yield session
                self.bus.announce(session.news)
            except (TimeoutError, asyncio.CancelledError):
                # Releasing would wait for an answer from a server that may be frozen.
                _drop(connection)
                raise
            except (asyncpg.ReadOnlySQLTransactionError, ReadOnly):
                # After a failover, a new connection may reach the new primary.
                _drop(connection)
                raise
            finally:
                await self._pool.release(connection, timeout=FIRST_STATEMENT_SECONDS)

    @asynccontextmanager
    async def transaction(self, *, walks_indexes: bool = True) -> AsyncIterator[Session]:
        async with self.session() as session:
            begin = _BEGIN if walks_indexes else _PLAIN_BEGIN
            await session.sql.execute(begin, timeout=FIRST_STATEMENT_SECONDS)
            try:
                yield session
            except _OUTAGES:
                _drop(session.sql)
                raise
            except Exception:
                await session.sql.execute("ROLLBACK")
                raise
            await session.sql.execute("COMMIT")

    async def check_writable(self) -> None:
        async with self.session() as session:
            query = "SELECT current_setting('transaction_read_only')::boolean"
            if await session.sql.fetchval(query, timeout=FIRST_STATEMENT_SECONDS):
                raise ReadOnly


def _drop(connection: "Connection") -> None:
    try:
        connection.terminate()
    except asyncpg.InterfaceError:
        return  # The pool has already taken a closed connection back.


@contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        yield
    except asyncpg.InsufficientPrivilegeError as error:
        raise Misconfigured(
            f"Postgres refused the user in STEADYHOOK_DATABASE_URL: {first_line(error)}.",
            "Make that user the owner of the database, or grant it the schema and its tables.",
        ) from error
    except asyncpg.ReadOnlySQLTransactionError as error:
        raise ReadOnly from error
    except _OUTAGES as error:
        raise NotAnswering("the connection broke or timed out") from error


async def _use_json(connection: "asyncpg.Connection[Any]") -> None:
    await connection.set_type_codec(
        "json",
        schema="pg_catalog",
        format="binary",
        encoder=msgspec.json.encode,
        decoder=msgspec.json.decode,
    )


async def _nothing_to_reset(_: "asyncpg.Connection[Any]") -> None:
    """We keep no session state, so the pool's round trip to clear it is saved."""
