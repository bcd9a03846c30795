"""Finding deliveries that a fault left behind, and putting them back in the backlog."""

from collections.abc import Callable
from datetime import datetime

from domain.delivery import Delivery
from store import backlog, deliveries
from store.database import SLOW_STATEMENT_SECONDS, Session
from store.deliveries import Locked

BATCH = 500


async def expired_slots(tx: Session, now: datetime) -> int:
    """Attempts whose worker died, and reservations that no workflow claimed."""
    ids = await backlog.expired_slots(tx, BATCH)
    if not ids:
        return 0
    locked = await deliveries.lock(tx, ids)
    expired = await backlog.still_expired(tx, ids)
    return await _requeue(tx, locked, lambda delivery: delivery.id in expired, now)


async def overdue(tx: Session, due_before: datetime, now: datetime) -> int:
    """Deliveries whose workflow should have woken: it may have been terminated, or lost."""
    rows = await tx.sql.fetch(
        """
        SELECT id FROM deliveries WHERE status = 'pending' AND NOT queued AND next_attempt_at <= $1
        ORDER BY next_attempt_at LIMIT $2
        """,
        due_before,
        BATCH,
    )
    locked = await deliveries.lock(tx, [row[0] for row in rows])
    return await _requeue(tx, locked, lambda each: each.is_due(due_before) and not each.queued, now)


async def reset(tx: Session, now: datetime) -> int:
    """Finished rows that an operator set back to `pending` in SQL."""
    rows = await tx.sql.fetch(
        """
        SELECT id FROM deliveries WHERE status = 'pending' AND finished_at IS NOT NULL
        ORDER BY finished_at LIMIT $1
        """,
        BATCH,
    )
    locked = await deliveries.lock(tx, [row[0] for row in rows])
    return await _requeue(tx, locked, lambda delivery: delivery.was_reset, now)


async def untracked(tx: Session, now: datetime) -> int:
    """Unfinished rows that nothing else would ever find. Only edits in SQL can leave one."""
    query = """
        SELECT id FROM deliveries d
        WHERE (status = 'delivering' OR status = 'pending' AND (queued OR next_attempt_at IS NULL))
          AND NOT EXISTS (SELECT FROM backlog WHERE delivery_id = d.id)
          AND NOT EXISTS (SELECT FROM slots WHERE delivery_id = d.id)
    """
    rows = await tx.sql.fetch(
        f"{query} AND status IN ('pending', 'delivering') LIMIT {BATCH}",
        timeout=SLOW_STATEMENT_SECONDS,
    )
    ids = [row[0] for row in rows]
    locked = await deliveries.lock(tx, ids)
    still = {row[0] for row in await tx.sql.fetch(f"{query} AND id = ANY ($1)", ids)}
    return await _requeue(tx, locked, lambda delivery: delivery.id in still, now)


async def _requeue(
    tx: Session, locked: Locked, is_stranded: Callable[[Delivery], bool], now: datetime
) -> int:
    """`is_stranded` judges again under the lock: the row may have moved on since it was found."""
    stranded = list(filter(is_stranded, locked.deliveries))
    for delivery in stranded:
        endpoint = locked.endpoint_of(delivery)
        if delivery.was_reset:
            delivery.honour_reset(endpoint, now)
        elif delivery.is_final:
            delivery.queued = False
        else:
            delivery.enqueue()
    await deliveries.save(tx, stranded)
    return len(stranded)
