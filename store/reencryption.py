"""Rewriting everything sealed under the first encryption key, so that the others can go."""

from dataclasses import dataclass

from domain.keyring import HEADER_SIZE
from store.database import SLOW_STATEMENT_SECONDS, Database, Session
from store.schema import HASH_KEY_ROW

_BATCH = 100


@dataclass(frozen=True)
class _Sealed:
    table: str
    column: str
    # The expression that the value is bound to, by which batches also advance.
    row_id: str


_SEALED = (
    _Sealed("endpoints", "credentials", "id"),
    _Sealed("payloads", "body", "id"),
    _Sealed("attempts", "response_excerpt", "delivery_id"),
    _Sealed("installation", "hash_key", f"'{HASH_KEY_ROW}'::text"),
)


async def reencrypt(database: Database) -> dict[str, int]:
    """Returns how many values it rewrote in each table. Safe beside running processes."""
    counts = {}
    for sealed in _SEALED:
        counts[sealed.table], position = 0, ""
        while True:
            async with database.session() as session:
                done = await _rewrite_batch(session, sealed, position)
            if not done:
                break
            counts[sealed.table] += len(done)
            position = done[-1]
    return counts


async def _rewrite_batch(session: Session, sealed: _Sealed, position: str) -> list[str]:
    rows = await session.sql.fetch(
        f"""
        SELECT {sealed.row_id}, {sealed.column} FROM {sealed.table}
        WHERE {sealed.row_id} >= $1 AND substring({sealed.column} FOR {HEADER_SIZE}) <> $2
        ORDER BY 1 LIMIT {_BATCH}
        """,
        position,
        session.database.keyring.current_header,
        timeout=SLOW_STATEMENT_SECONDS,
    )
    # One row at a time, and only if unchanged, so it neither deadlocks nor undoes a scrub.
    for row_id, old in rows:
        await session.sql.execute(
            f"UPDATE {sealed.table} SET {sealed.column} = $3"
            f" WHERE {sealed.row_id} = $1 AND {sealed.column} = $2",
            row_id,
            old,
            session.seal(session.open(old, row_id), row_id),
        )
    return [row_id for row_id, _ in rows]
