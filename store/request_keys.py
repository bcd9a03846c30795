"""The `request_keys` table: which POSTs of the Svix API have been answered, and how.

A row names the event that its request published, or holds its request's answer. With neither, that
request is still being served, and the row's expiry is its lease.
"""

from collections.abc import Collection, Mapping
from datetime import datetime

from domain.request_keys import Answer
from store.database import Session

_PURGED_AT_ONCE = 5000


async def claim(
    tx: Session, event_ids: Mapping[str, str | None], now: datetime, until: datetime
) -> set[str]:
    """Returns the keys that were unused or had expired. It waits for an uncommitted twin."""
    if not event_ids:
        return set()
    # Sorted, so that two batches that share keys cannot deadlock.
    rows = await tx.sql.fetch(
        """
        INSERT INTO request_keys (key, event_id, expires_at)
        SELECT *, $4::timestamptz FROM unnest($1::text[], $2::text[]) ORDER BY 1
        ON CONFLICT (key) DO UPDATE
        SET event_id = excluded.event_id, expires_at = $4, status = NULL, answer = NULL
        WHERE request_keys.expires_at <= $3 RETURNING key
        """,
        list(event_ids),
        list(event_ids.values()),
        now,
        until,
    )
    return {row[0] for row in rows}


async def renew(session: Session, key: str, until: datetime) -> None:
    query = "UPDATE request_keys SET expires_at = $2 WHERE key = $1 AND status IS NULL"
    await session.sql.execute(query, key, until)


async def save(session: Session, key: str, answer: Answer, until: datetime) -> None:
    query = "UPDATE request_keys SET status = $2, answer = $3, expires_at = $4 WHERE key = $1"
    await session.sql.execute(query, key, answer.status, session.seal(answer.body, key), until)


async def forget(session: Session, keys: Collection[str]) -> None:
    if keys:
        query = "DELETE FROM request_keys WHERE key = ANY ($1) AND status IS NULL"
        await session.sql.execute(query, keys)


async def answer_of(session: Session, key: str) -> Answer | None:
    query = "SELECT status, answer FROM request_keys WHERE key = $1 AND status IS NOT NULL"
    row = await session.sql.fetchrow(query, key)
    return Answer(row[0], session.open(row[1], key)) if row else None


async def event_of(session: Session, key: str, now: datetime) -> str | None:
    query = "SELECT event_id FROM request_keys WHERE key = $1 AND expires_at > $2"
    found: str | None = await session.sql.fetchval(query, key, now)
    return found


async def purge(tx: Session, now: datetime) -> int:
    rows = await tx.sql.fetch(
        """
        DELETE FROM request_keys WHERE key = ANY (ARRAY(
            SELECT key FROM request_keys WHERE expires_at <= $1
            ORDER BY expires_at LIMIT $2 FOR UPDATE SKIP LOCKED)) RETURNING true
        """,
        now,
        _PURGED_AT_ONCE,
    )
    return len(rows)
