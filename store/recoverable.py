"""Counting and walking what a recovery can send."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from domain.endpoint import Endpoint
from domain.event import Event
from domain.ids import ids_between
from domain.matching import OPERATIONAL_PREFIX
from domain.recovery import Recovery
from store import events
from store.conditions import Conditions
from store.database import SLOW_STATEMENT_SECONDS, Session
from store.deliveries import pinned
from store.event_payloads import any_copy_is_kept

# A delivery's sequence number, which is 0 if it is from before there were any, and its ID.
Position = tuple[int, str]

# The queries over `deliveries` take the endpoint, the status, two bounds on the ID, and the time.
# With the status hidden from the planner, it cannot choose an index that lacks the ID range.
_IN_RANGE = f"{pinned('endpoint_id', '(SELECT $2::text)', '$1')} AND id > $3 AND id < $4"
# The inner test is made once. It spares a look-up for each row where no event keeps a payload.
_HAS_PAYLOAD = """
    CASE WHEN payload_id IS NOT NULL AND payload_expires_at > $5 THEN true
         WHEN (SELECT max(payload_expires_at) FROM events) > $5 THEN
             coalesce((SELECT payload_expires_at > $5 FROM events WHERE id = event_id), false)
         ELSE false END
"""


@dataclass(slots=True)
class Census:
    """What a recovery finds when it begins."""

    count: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    # Of those that it will replay or make, so that its walk starts at the first of them.
    sequences: list[int] = field(default_factory=list)
    first_ids: list[str] = field(default_factory=list)

    def add(self, rows: list[Any]) -> None:
        for skipped_because, count, first_id, *sequences in rows:
            if skipped_because:
                self.skipped[skipped_because] += count
            else:
                self.count += count
                self.first_ids.append(first_id)
                self.sequences += sequences


async def census(
    tx: Session, recovery: Recovery, endpoint: Endpoint, between: tuple[str, str]
) -> Census:
    found, now = Census(), recovery.created_at
    for status in recovery.replayed_statuses:
        where = Conditions(endpoint.id, status, *between, now, recovery.skip_cancelled)
        where.of_delivery(recovery.selection)
        query = f"""
            SELECT CASE WHEN $6 AND failure_reason = 'cancelled' THEN 'cancelled'
                        WHEN NOT {_HAS_PAYLOAD} THEN 'payload_expired' END,
                   count(*), min(id), min(sequence), max(sequence)
            FROM deliveries WHERE {_IN_RANGE} AND {where} GROUP BY 1
        """
        found.add(await tx.sql.fetch(query, *where.arguments, timeout=SLOW_STATEMENT_SECONDS))
    if "missing" in recovery.include:
        found.add(await _count_missing(tx, endpoint, between, now))
    if "pending" in recovery.include:
        where = Conditions(endpoint.id, "pending", *between)
        where.of_delivery(recovery.selection)
        found.count += await tx.sql.fetchval(
            f"SELECT count(*) FROM deliveries WHERE {_IN_RANGE} AND {where}"
            " AND NOT queued AND last_attempt_at IS NOT NULL",
            *where.arguments,
            timeout=SLOW_STATEMENT_SECONDS,
        )
    return found


async def selected(tx: Session, recovery: Recovery, ids: list[str]) -> list[str]:
    """Those of the deliveries that its selection lets through."""
    if not (recovery.selection and ids):
        return ids
    where = Conditions(ids)
    where.of_delivery(recovery.selection)
    query = f"SELECT id FROM deliveries WHERE id = ANY ($1) AND {where}"
    passing = {row[0] for row in await tx.sql.fetch(query, *where.arguments)}
    return [id for id in ids if id in passing]


async def _count_missing(
    tx: Session, endpoint: Endpoint, between: tuple[str, str], now: datetime
) -> list[Any]:
    """By type and channels. Only the walk can tell what the filter makes of each."""
    subscriptions = endpoint.subscribed_event_types
    return await tx.sql.fetch(
        f"""
        SELECT (SELECT CASE WHEN NOT {any_copy_is_kept("$1")} THEN 'payload_expired' END
                FROM events WHERE id = missing.id), count(*), min(id)
        FROM (
            SELECT id FROM events WHERE organization_id = $2 AND id > $3 AND id < $4
              AND (type = ANY ($5) OR type ^@ ANY ($6) AND NOT type ^@ $7)
              AND (cardinality($8::text[]) = 0 OR channels && $8)
            EXCEPT
            SELECT event_id FROM deliveries WHERE endpoint_id = $9 AND id || '' > $10
        ) AS missing GROUP BY 1
        """,
        *(now, endpoint.organization_id, *event_range(between), subscriptions),
        [each.removesuffix("*") for each in subscriptions if each.endswith("*")],
        *(OPERATIONAL_PREFIX, endpoint.channels, endpoint.id, between[0]),
        timeout=SLOW_STATEMENT_SECONDS,
    )


def event_range(delivery_ids: tuple[str, str]) -> tuple[str, str]:
    return "evt" + delivery_ids[0][3:], "evt" + delivery_ids[1][3:]


async def failed_in_sequence(
    tx: Session, endpoint_id: str, between: tuple[Position, Position], limit: int
) -> list[Position]:
    """In the order of their publishing, whatever the publishers' clocks said."""
    rows = await tx.sql.fetch(
        """
        SELECT sequence, id FROM deliveries WHERE endpoint_id = $1 AND status = 'failed'
          AND (sequence, id) > ($2, $3) AND (sequence, id) < ($4, $5)
        ORDER BY sequence, id LIMIT $6
        """,
        endpoint_id,
        *between[0],
        *between[1],
        limit,
    )
    return [(row[0], row[1]) for row in rows]


async def finished_by_time(
    tx: Session, recovery: Recovery, between: tuple[str, str], now: datetime, limit: int
) -> list[tuple[str, bool]]:
    """The IDs of the next in the statuses that it replays, and whether each has a payload."""
    query = f"""
        SELECT id, {_HAS_PAYLOAD} FROM deliveries WHERE {_IN_RANGE}
        ORDER BY endpoint_id, status, id LIMIT $6
    """
    found = [
        (id, has_payload)
        for status in recovery.replayed_statuses
        for id, has_payload in await tx.sql.fetch(
            query, recovery.endpoint_id, status, *between, now, limit
        )
    ]
    return sorted(found)[:limit]


async def events_by_time(
    tx: Session, recovery: Recovery, between: tuple[str, str], limit: int
) -> list[tuple[Event, str | None, str | None]]:
    """The organization's next events, each with the ID and the status of its delivery, if any."""
    rows = await tx.sql.fetch(
        f"""
        SELECT {events.COLUMNS} FROM events
        WHERE organization_id = ANY (ARRAY[$1]) AND id > $2 AND id < $3
        ORDER BY organization_id, id LIMIT $4
        """,
        recovery.organization_id,
        *event_range(between),
        limit,
    )
    if not rows:
        return []
    # By the endpoint's own index, because each event may have thousands of other deliveries.
    had = await tx.sql.fetch(
        f"""
        SELECT own.* FROM unnest('{{pending,delivering,succeeded,failed}}'::text[]) AS wanted,
        LATERAL (SELECT event_id, id, status FROM deliveries
                 WHERE {pinned("endpoint_id", "wanted", "$1")} AND id > $2 AND id < $3
                 ORDER BY endpoint_id, status, id) AS own
        """,
        recovery.endpoint_id,
        *ids_between("whd", rows[0]["id"], rows[-1]["id"]),
    )
    own = {event_id: (id, status) for event_id, id, status in had}
    return [(events.from_row(row), *own.get(row["id"], (None, None))) for row in rows]
