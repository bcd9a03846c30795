"""Numbered, forward-only migrations, and the checks a process makes before it starts."""

import os
from importlib.resources import files

import asyncpg

from domain.errors import Misconfigured
from store.connecting import first_line
from store.database import Database, Session

_MIGRATION_LOCK = 0x5354_4541_4459  # "STEADY"
_OLDEST_POSTGRES = 15
_NO_TIMEOUT = 86400.0
HASH_KEY_ROW = "installation"


def _migrations() -> list[tuple[int, str, str]]:
    scripts = sorted((files("store") / "migrations").iterdir(), key=lambda script: script.name)
    return [(int(each.name[:4]), each.name, each.read_text()) for each in scripts]


async def _applied_version(session: Session) -> int:
    if await session.sql.fetchval("SELECT to_regclass('schema_migrations')") is None:
        return 0
    version: int = await session.sql.fetchval("SELECT max(version) FROM schema_migrations") or 0
    return version


async def migrate(database: Database) -> list[str]:
    """Applies what is missing, all or nothing, and names it. Racing callers take turns."""
    async with database.session() as tx, tx.sql.transaction():
        await _check_server(tx)
        await tx.sql.execute(
            f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK});"
            " CREATE TABLE IF NOT EXISTS schema_migrations"
            " (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())",
            timeout=_NO_TIMEOUT,
        )
        applied = await _applied_version(tx)
        missing = [migration for migration in _migrations() if migration[0] > applied]
        for version, name, script in missing:
            await _apply(tx, name, script)
            await tx.sql.execute("INSERT INTO schema_migrations (version) VALUES ($1)", version)
    return [name for _, name, _ in missing]


async def _apply(tx: Session, name: str, script: str) -> None:
    try:
        await tx.sql.execute(script, timeout=_NO_TIMEOUT)
    except (asyncpg.DuplicateTableError, asyncpg.DuplicateFunctionError) as error:
        raise Misconfigured(
            f"{name} cannot be applied: {first_line(error)}.",
            "Give Steadyhook a database or a schema of its own.",
        ) from error


async def _check_server(session: Session) -> None:
    version = session.sql.get_server_version().major
    if version < _OLDEST_POSTGRES:
        raise Misconfigured(
            f"Postgres is version {version}; {_OLDEST_POSTGRES} or newer is needed."
        )
    if await session.sql.fetchval("SELECT current_schema()") is None:
        raise Misconfigured(
            "The user in STEADYHOOK_DATABASE_URL has no schema that it may use.",
            "Make it the owner of the database, or grant it the schema on its search_path.",
        )


async def prepare(database: Database) -> None:
    """Refuses an old schema or the wrong encryption key, and loads the hash key."""
    async with database.session() as session:
        await _check_server(session)
        applied, needed = await _applied_version(session), _migrations()[-1][0]
        if applied < needed:
            raise Misconfigured(
                f"The database schema is at version {applied}, and this release needs {needed}.",
                "Run `steadyhook migrate`.",
            )
        await session.sql.execute(
            "INSERT INTO installation (hash_key) VALUES ($1) ON CONFLICT DO NOTHING",
            session.seal(os.urandom(32), HASH_KEY_ROW),
        )
        sealed = await session.sql.fetchval("SELECT hash_key FROM installation")
        database.hash_key = session.open(sealed, HASH_KEY_ROW)
