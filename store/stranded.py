"""Finding unfinished deliveries that nothing is about to pick up."""

from datetime import datetime

from store.database import SLOW_STATEMENT_SECONDS, Session

_UNTRACKED = """
    SELECT id FROM deliveries d
    WHERE (status = 'delivering' OR status = 'pending' AND (queued OR next_attempt_at IS NULL))
      AND NOT EXISTS (SELECT FROM backlog WHERE delivery_id = d.id)
      AND NOT EXISTS (SELECT FROM slots WHERE delivery_id = d.id)
"""


async def overdue(tx: Session, due_before: datetime, limit: int) -> list[str]:
    rows = await tx.sql.fetch(
        """
        SELECT id FROM deliveries WHERE status = 'pending' AND NOT queued AND next_attempt_at <= $1
        ORDER BY next_attempt_at LIMIT $2
        """,
        due_before,
        limit,
    )
    return [row[0] for row in rows]


async def reset(tx: Session, limit: int) -> list[str]:
    rows = await tx.sql.fetch(
        """
        SELECT id FROM deliveries WHERE status = 'pending' AND finished_at IS NOT NULL
        ORDER BY finished_at LIMIT $1
        """,
        limit,
    )
    return [row[0] for row in rows]


async def untracked(tx: Session, limit: int) -> list[str]:
    rows = await tx.sql.fetch(
        f"{_UNTRACKED} AND status IN ('pending', 'delivering') LIMIT {limit:d}",
        timeout=SLOW_STATEMENT_SECONDS,
    )
    return [row[0] for row in rows]


async def still_untracked(tx: Session, ids: list[str]) -> set[str]:
    return {row[0] for row in await tx.sql.fetch(f"{_UNTRACKED} AND id = ANY ($1)", ids)}
