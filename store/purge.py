"""Deleting old rows. Each call does one small batch, so that other work goes on beside it."""

from datetime import datetime

from domain.ids import id_range
from store.database import Session

BATCH = 1000

# A request that passed authentication just before its organization was deleted may still write.
_DELETION_GRACE = "1 minute"

_DELETE_EVENTS = """
    WITH events_gone AS (DELETE FROM events WHERE id = ANY ($1)),
    gone AS (DELETE FROM deliveries WHERE event_id = ANY ($1) RETURNING id, payload_id),
    attempts_gone AS (DELETE FROM attempts WHERE delivery_id = ANY (ARRAY(SELECT id FROM gone))),
    backlog_gone AS (DELETE FROM backlog WHERE delivery_id = ANY (ARRAY(SELECT id FROM gone))),
    slots_gone AS (DELETE FROM slots WHERE delivery_id = ANY (ARRAY(SELECT id FROM gone)))
    DELETE FROM payloads WHERE id = ANY (ARRAY(SELECT payload_id FROM gone))
"""


async def expired_payloads(tx: Session, now: datetime) -> int:
    rows = await tx.sql.fetch(
        """
        UPDATE deliveries
        SET payload_id = NULL, payload_scrubbed_at = $1, payload_retention_reason = 'expired'
        WHERE id = ANY (ARRAY(
            SELECT id FROM deliveries WHERE payload_expires_at <= $1 AND payload_id IS NOT NULL
            ORDER BY payload_expires_at LIMIT $2 FOR UPDATE SKIP LOCKED))
        RETURNING organization_id, id
        """,
        now,
        BATCH,
    )
    tx.news.changed += [(organization_id, id) for organization_id, id in rows]
    return len(rows)


async def old_events(tx: Session, before: datetime, after_id: str) -> str | None:
    """Purges one batch and returns where to go on, or None at the end.

    An event stays while any of its deliveries is unfinished or keeps its payload. Without a
    payload none can be replayed, so no lock is needed.
    """
    rows = await tx.sql.fetch(
        """
        SELECT id, EXISTS (
            SELECT FROM deliveries WHERE event_id = events.id
              AND (payload_id IS NOT NULL OR status NOT IN ('succeeded', 'failed')) OFFSET 0)
        FROM events WHERE id > $1 AND id < $2 ORDER BY id LIMIT $3
        """,
        after_id,
        id_range("evt", None, before)[1],
        BATCH,
    )
    await tx.sql.execute(_DELETE_EVENTS, [id for id, in_use in rows if not in_use])
    return rows[-1][0] if len(rows) == BATCH else None


async def old_notifications(tx: Session, before: datetime) -> int:
    return await _delete_notifications(tx, "id < $1", id_range("ntf", None, before)[1])


async def deleted_organization(tx: Session) -> int:
    """Purges a batch of one deleted organization, once its deliveries have been cancelled."""
    found = await tx.sql.fetch(
        f"""
        SELECT id, deleted_at < now() - interval '{_DELETION_GRACE}' FROM organizations o
        WHERE deleted_at IS NOT NULL
          AND NOT EXISTS (SELECT FROM endpoints WHERE organization_id = o.id AND draining)
        FOR NO KEY UPDATE SKIP LOCKED
        """
    )
    for id, past_grace in found:
        query = "SELECT id FROM events WHERE organization_id = $1 LIMIT $2"
        if event_ids := [row[0] for row in await tx.sql.fetch(query, id, BATCH)]:
            await tx.sql.execute(_DELETE_EVENTS, event_ids)
            return len(event_ids)
        if removed := await _delete_notifications(tx, "organization_id = $1", id):
            return removed
        await tx.sql.execute("DELETE FROM endpoints WHERE organization_id = $1", id)
        if past_grace:
            await tx.sql.execute("DELETE FROM organizations WHERE id = $1", id)
    return 0


async def _delete_notifications(tx: Session, condition: str, value: str) -> int:
    rows = await tx.sql.fetch(
        f"""
        DELETE FROM notifications WHERE id = ANY (ARRAY(
            SELECT id FROM notifications WHERE {condition} LIMIT {BATCH} FOR UPDATE SKIP LOCKED))
        RETURNING true
        """,
        value,
    )
    return len(rows)
