"""The `deliveries` table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from domain.delivery import Delivery
from domain.endpoint import Endpoint
from domain.errors import NotFound, RowLocked
from domain.ids import id_range
from domain.listing import DeliveryFilter, Page
from domain.statuses import Status
from store import endpoints
from store.database import SLOW_STATEMENT_SECONDS, Session
from store.endpoints import StoredEndpoint
from store.rows import Arrays, columns

# Past the endpoint's timeout: time to wait for a booked send and to record the outcome.
LEASE_MARGIN_SECONDS = 10

COLUMNS = columns(Delivery, "deliveries")
_SELECT = f"SELECT {COLUMNS} FROM deliveries"

_INDEX_KEY = {
    "organization_id": ("status", "organization_id", "id"),
    "endpoint_id": ("endpoint_id", "status", "id"),
}

# $1, or if that is null each status that any row has, so that a newer release's are listed too.
# It hops through the index, and in the list's own snapshot, so no row can slip between statuses.
_WANTED_STATUSES = """
    WITH RECURSIVE wanted AS (
        SELECT coalesce($1::text COLLATE "C", (SELECT min(status) FROM deliveries)) AS status
        UNION ALL
        SELECT (SELECT min(status) FROM deliveries WHERE status > wanted.status)
        FROM wanted WHERE $1 IS NULL AND status IS NOT NULL
    )
"""

_NEW = Arrays(
    id="text",
    organization_id="text",
    event_id="text",
    event_type="text",
    endpoint_id="text",
    created_at="timestamptz",
    payload_id="text",
)
_INSERT = f"""
    WITH new AS (
        INSERT INTO deliveries ({_NEW.names}, next_attempt_at)
        SELECT *, created_at FROM {_NEW.unnest("new")} RETURNING id, endpoint_id, created_at
    )
    INSERT INTO backlog (delivery_id, endpoint_id, due_at) SELECT * FROM new
"""

_STATE = Arrays(
    id="text",
    payload_id="text",
    next_attempt_at="timestamptz",
    status="text",
    failure_reason="text",
    run="integer",
    attempt_count="integer",
    last_attempt_at="timestamptz",
    last_status_code="integer",
    last_error_type="text",
    last_error="text",
    payload_expires_at="timestamptz",
    payload_scrubbed_at="timestamptz",
    payload_retention_reason="text",
    finished_at="timestamptz",
    queued="boolean",
    has_workflow="boolean",
    lease_token="bigint",
)
_SAVE = f"""
    WITH saved AS (
        UPDATE deliveries SET {_STATE.assignments("new")}
        FROM {_STATE.unnest("new")} WHERE deliveries.id = new.id AND deliveries.id = ANY ($1)
        RETURNING new.id, endpoint_id, new.status, new.queued,
                  coalesce(new.next_attempt_at, created_at) AS due_at
    ), queued AS (
        INSERT INTO backlog (delivery_id, endpoint_id, due_at)
        SELECT id, endpoint_id, due_at FROM saved WHERE queued ON CONFLICT DO NOTHING
    ), unqueued AS (
        DELETE FROM backlog WHERE delivery_id = ANY (ARRAY(SELECT id FROM saved WHERE NOT queued))
    ), freed AS (
        DELETE FROM slots
        WHERE delivery_id = ANY (ARRAY(SELECT id FROM saved WHERE status <> 'delivering'))
    )
    INSERT INTO slots (delivery_id, endpoint_id, expires_at)
    SELECT saved.id, endpoint_id,
           clock_timestamp() + make_interval(secs => timeout_seconds + {LEASE_MARGIN_SECONDS})
    FROM saved JOIN endpoints ON endpoints.id = endpoint_id WHERE status = 'delivering'
    ON CONFLICT (delivery_id) DO UPDATE SET reserved_by = NULL, expires_at = excluded.expires_at
"""


@dataclass(slots=True, frozen=True)
class Locked:
    """Deliveries that this transaction may change, with their endpoints."""

    deliveries: list[Delivery]
    endpoints: dict[str, StoredEndpoint]
    # Those that another transaction has locked, if this one skips such rows: their endpoints' IDs,
    # by their own.
    skipped: dict[str, str] = field(default_factory=dict)

    def endpoint_of(self, delivery: Delivery) -> Endpoint:
        return self.endpoints[delivery.endpoint_id].endpoint

    def in_order(self, ids: list[str]) -> list[Delivery | RowLocked | None]:
        """None stands for one that was purged."""
        found = {delivery.id: delivery for delivery in self.deliveries}
        return [RowLocked() if id in self.skipped else found.get(id) for id in ids]

    def all_or_raise(self) -> list[Delivery]:
        if self.skipped:
            raise RowLocked
        return self.deliveries


async def insert(tx: Session, deliveries: Sequence[Delivery]) -> None:
    if not deliveries:
        return
    await tx.sql.execute(_INSERT, *_NEW.of(deliveries))
    _announce(tx, deliveries)
    # Few are born failed, so the common insert is spared the columns that only they need.
    await save(tx, [delivery for delivery in deliveries if delivery.is_final])


async def save(tx: Session, deliveries: Sequence[Delivery]) -> None:
    """Writes locked deliveries, and keeps `backlog` and `slots` in step with them.

    A queued delivery is in the backlog, one being delivered holds a slot with a fresh lease, and
    any other is in neither.
    """
    if deliveries:
        await tx.sql.execute(_SAVE, *_STATE.of(deliveries))
        _announce(tx, deliveries)


def _announce(tx: Session, deliveries: Sequence[Delivery]) -> None:
    for delivery in deliveries:
        tx.news.changed[delivery.organization_id].append(delivery.id)
        if delivery.queued:
            tx.news.backlog[delivery.endpoint_id] = delivery.organization_id
        elif delivery.status != "delivering":
            tx.news.freed.add(delivery.endpoint_id)


async def lock(tx: Session, ids: list[str]) -> Locked:
    if not ids:
        return Locked([], {})
    owners = await endpoints.lock_for_deliveries(tx, ids)
    # `|| ''` keeps the planner from walking all of an endpoint's deliveries.
    ours = "id = ANY ($1) AND endpoint_id || '' = ANY ($2)"
    query = f"{_SELECT} WHERE {ours} ORDER BY id FOR UPDATE {tx.skip_locked}"
    found = [Delivery(*row) for row in await tx.sql.fetch(query, ids, [*owners])]
    skipped = {}
    if tx.skips_locked and (missing := set(ids).difference(each.id for each in found)):
        skipped = await _not_purged(tx, missing)
    return Locked(found, owners, skipped)


async def _not_purged(tx: Session, ids: set[str]) -> dict[str, str]:
    rows = await tx.sql.fetch(
        "SELECT d.id, e.id FROM deliveries d JOIN endpoints e ON e.id = endpoint_id"
        " WHERE d.id = ANY ($1)",
        ids,
    )
    return {row[0]: row[1] for row in rows}


async def find(session: Session, id: str) -> Delivery | None:
    """For workflows, which belong to no organization."""
    row = await session.sql.fetchrow(f"{_SELECT} WHERE id = $1", id)
    return Delivery(*row) if row else None


async def get(session: Session, organization_id: str, id: str) -> Delivery:
    delivery = await find(session, id)
    if delivery is None or delivery.organization_id != organization_id:
        raise NotFound("delivery")
    return delivery


async def get_many(session: Session, organization_id: str, ids: list[str]) -> list[Delivery]:
    rows = await session.sql.fetch(f"{_SELECT} WHERE id = ANY ($1) ORDER BY id", ids)
    return [Delivery(*row) for row in rows if row["organization_id"] == organization_id]


async def of_events(session: Session, event_ids: list[str]) -> list[Delivery]:
    rows = await session.sql.fetch(f"{_SELECT} WHERE event_id = ANY ($1)", event_ids)
    return sorted((Delivery(*row) for row in rows), key=lambda delivery: delivery.id)


async def of_event(tx: Session, event_id: str, after: str, limit: int) -> list[Delivery]:
    """Oldest first."""
    rows = await tx.sql.fetch(
        f"{_SELECT} WHERE event_id = ANY (ARRAY[$1]) AND id > $2 ORDER BY event_id, id LIMIT $3",
        event_id,
        after,
        limit,
    )
    return [Delivery(*row) for row in rows]


async def page(
    tx: Session, organization_id: str, only: DeliveryFilter, page: Page
) -> list[Delivery]:
    low, high = id_range("whd", only.created_from, only.created_to)
    high = min(high, page.below)
    if only.event_id is not None:
        rows = await tx.sql.fetch(
            f"""
            {_SELECT} WHERE event_id = ANY (ARRAY[$1]) AND id > $2 AND id < $3
              AND organization_id || '' = $4 AND status = coalesce($5, status)
              AND endpoint_id = coalesce($6, endpoint_id)
            ORDER BY event_id DESC, id DESC LIMIT $7
            """,
            *(only.event_id, low, high, organization_id, only.status, only.endpoint_id, page.fetch),
        )
        return [Delivery(*row) for row in rows]
    column, owner = "organization_id", organization_id
    if only.endpoint_id is not None:
        if not await endpoints.belongs_to(tx, organization_id, only.endpoint_id):
            return []
        column, owner = "endpoint_id", only.endpoint_id
    order = ", ".join(f"{name} DESC" for name in _INDEX_KEY[column])
    rows = await tx.sql.fetch(
        f"""
        {_WANTED_STATUSES}
        SELECT newest.* FROM wanted,
        LATERAL ({_SELECT}
                 WHERE {_pinned(column, "wanted.status", "$2")} AND id > $3 AND id < $4
                 ORDER BY {order} LIMIT $5) AS newest
        ORDER BY id DESC LIMIT $5
        """,
        only.status,
        owner,
        low,
        high,
        page.fetch,
    )
    return [Delivery(*row) for row in rows]


async def ids_of_endpoint(
    tx: Session, endpoint_id: str, status: Status, limit: int, between: tuple[str, str] = ("", "~")
) -> list[str]:
    """Oldest first."""
    rows = await tx.sql.fetch(
        f"""
        SELECT id FROM deliveries
        WHERE {_pinned("endpoint_id", "$1", "$2")} AND id > $3 AND id < $4
        ORDER BY endpoint_id, status, id LIMIT $5
        """,
        status,
        endpoint_id,
        *between,
        limit,
    )
    return [row[0] for row in rows]


async def sleeping_retries(
    tx: Session, endpoint_id: str, since_before: datetime, after: str, limit: int
) -> tuple[list[str], str | None]:
    """Those among its next `limit` pending deliveries, and where to go on, unless that was all."""
    rows = await tx.sql.fetch(
        f"""
        SELECT id, NOT queued AND last_attempt_at <= $3 FROM deliveries
        WHERE {_pinned("endpoint_id", "'pending'", "$1")} AND id > $2
        ORDER BY endpoint_id, status, id LIMIT $4
        """,
        endpoint_id,
        after,
        since_before,
        limit,
    )
    return [id for id, asleep in rows if asleep], rows[-1][0] if len(rows) == limit else None


async def count_replayable(
    tx: Session, endpoint_id: str, between: tuple[str, str], now: datetime
) -> int:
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
    return count


def _pinned(column: str, status: str, owner: str) -> str:
    """Matches a prefix of the index for `column` in a way that no other index can serve.

    Given plain `=` on both, the planner may walk the primary key in ID order and filter, which
    reads the whole table for a rare value. `= ANY` keeps the leading column in the sort order.
    """
    value = {"status": status, column: owner}
    first, second, _ = _INDEX_KEY[column]
    return f"{first} = ANY (ARRAY[{value[first]}]) AND {second} = {value[second]}"
