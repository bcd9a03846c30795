"""Reading deliveries to show them, each with what it is blocked by."""

from domain.delivery import Delivery
from domain.errors import NotFound
from domain.ids import id_range
from domain.listing import DeliveryFilter, Page
from store import endpoints, lanes
from store.database import Session
from store.deliveries import COLUMNS, INDEX_KEY, pinned

_SELECT = f"SELECT {COLUMNS}, {lanes.BLOCKED_BY} FROM deliveries"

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


async def find(tx: Session, id: str) -> Delivery | None:
    """For workflows, which belong to no organization."""
    row = await tx.sql.fetchrow(f"{_SELECT} WHERE id = $1", id)
    return Delivery(*row) if row else None


async def get(tx: Session, organization_id: str, id: str) -> Delivery:
    delivery = await find(tx, id)
    if delivery is None or delivery.organization_id != organization_id:
        raise NotFound("delivery")
    return delivery


async def get_many(tx: Session, organization_id: str, ids: list[str]) -> list[Delivery]:
    rows = await tx.sql.fetch(f"{_SELECT} WHERE id = ANY ($1) ORDER BY id", ids)
    return [Delivery(*row) for row in rows if row["organization_id"] == organization_id]


async def of_events(tx: Session, event_ids: list[str]) -> list[Delivery]:
    rows = await tx.sql.fetch(f"{_SELECT} WHERE event_id = ANY ($1)", event_ids)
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
    order = ", ".join(f"{name} DESC" for name in INDEX_KEY[column])
    rows = await tx.sql.fetch(
        f"""
        {_WANTED_STATUSES}
        SELECT newest.* FROM wanted,
        LATERAL ({_SELECT}
                 WHERE {pinned(column, "wanted.status", "$2")} AND id > $3 AND id < $4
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
