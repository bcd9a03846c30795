"""The `recoveries` table: bulk replays under way, each with its place in the range."""

from datetime import datetime

from domain.ids import id_range, new_id
from store import commands, deliveries
from store.database import SLOW_STATEMENT_SECONDS, Session

BATCH = 250


async def create(
    tx: Session, endpoint_id: str, since: datetime | None, until: datetime | None, now: datetime
) -> tuple[str, int]:
    """Returns its ID, and how many deliveries can be replayed as things stand."""
    id, between = new_id("rcv", now), id_range("whd", since, min(until or now, now))
    count: int = await tx.sql.fetchval(
        """
        SELECT count(*) FROM deliveries
        WHERE endpoint_id = $1 AND status = 'failed' AND id > $2 AND id < $3
          AND payload_id IS NOT NULL AND payload_expires_at > $4
        """,
        endpoint_id,
        *between,
        now,
        timeout=SLOW_STATEMENT_SECONDS,
    )
    if count:
        await tx.sql.execute(
            "INSERT INTO recoveries (id, endpoint_id, after_id, before_id) VALUES ($1, $2, $3, $4)",
            id,
            endpoint_id,
            *between,
        )
    return id, count


async def advance(tx: Session, id: str, now: datetime) -> bool:
    """Replays the next batch. False when there is nothing left."""
    row = await tx.sql.fetchrow(
        "SELECT endpoint_id, after_id, before_id FROM recoveries WHERE id = $1 FOR UPDATE", id
    )
    if row is None:
        return False
    endpoint_id, after_id, before_id = row
    ids = await deliveries.ids_of_endpoint(tx, endpoint_id, "failed", BATCH, (after_id, before_id))
    await commands.replay_failed(tx, ids, now, queued=True)
    if len(ids) < BATCH:
        await tx.sql.execute("DELETE FROM recoveries WHERE id = $1", id)
        return False
    await tx.sql.execute("UPDATE recoveries SET after_id = $2 WHERE id = $1", id, ids[-1])
    return True


async def unfinished(session: Session) -> list[str]:
    return [row[0] for row in await session.sql.fetch("SELECT id FROM recoveries")]
