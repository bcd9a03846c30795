"""The `recoveries` table: bulk replays under way, each with its place in the range."""

from dataclasses import dataclass

from store.database import Session
from store.deliveries import Position

_WITH_OWNER = "FROM recoveries r JOIN endpoints e ON e.id = endpoint_id"
_DRIVEN = "coalesce(driven_at > now() - interval '5 s', false)"


@dataclass(slots=True, frozen=True)
class Recovery:
    endpoint_id: str
    # The range that was asked for. Both ends are delivery IDs, and neither is included.
    ids: tuple[str, str]
    # What is left to walk, likewise.
    remaining: tuple[Position, Position]


async def insert(
    tx: Session,
    id: str,
    endpoint_id: str,
    ids: tuple[str, str],
    sequences: tuple[int, int],
    *,
    driven: bool,
) -> None:
    """It is *driven* if it has a workflow."""
    await tx.sql.execute(
        """
        INSERT INTO recoveries (id, endpoint_id, after_id, before_id, passed_sequence,
                                last_sequence, driven_at)
        VALUES ($1, $2, $3, $4, $5, $6, CASE WHEN $7 THEN now() END)
        """,
        id,
        endpoint_id,
        *ids,
        *sequences,
        driven,
    )


async def lock(tx: Session, id: str) -> Recovery | None:
    """None if it has finished."""
    row = await tx.sql.fetchrow(
        "SELECT endpoint_id, after_id, before_id, passed_sequence, passed_id, last_sequence"
        f" FROM recoveries WHERE id = $1 FOR UPDATE {tx.skip_locked}",
        id,
    )
    if row is None:
        return None
    endpoint_id, after, before, passed, passed_id, last = row
    return Recovery(endpoint_id, (after, before), ((passed, max(passed_id, after)), (last, before)))


async def move_past(tx: Session, id: str, position: Position) -> None:
    query = "UPDATE recoveries SET passed_sequence = $2, passed_id = $3 WHERE id = $1"
    await tx.sql.execute(query, id, *position)


async def delete(tx: Session, id: str) -> None:
    await tx.sql.execute("DELETE FROM recoveries WHERE id = $1", id)


async def delete_of_endpoint(tx: Session, endpoint_id: str) -> None:
    await tx.sql.execute("DELETE FROM recoveries WHERE endpoint_id = $1", endpoint_id)


async def any_of_endpoint(tx: Session, endpoint_id: str) -> bool:
    query = "SELECT true FROM recoveries WHERE endpoint_id = $1 LIMIT 1"
    return bool(await tx.sql.fetchval(query, endpoint_id))


async def mark_driven(tx: Session, id: str) -> bool:
    """False if it has finished."""
    query = "UPDATE recoveries SET driven_at = now() WHERE id = $1 RETURNING true"
    return bool(await tx.sql.fetchval(query, id))


async def owners_of_driven(session: Session) -> list[str]:
    rows = await session.sql.fetch(f"SELECT organization_id {_WITH_OWNER} WHERE {_DRIVEN}")
    return [row[0] for row in rows]


async def undriven(session: Session) -> list[tuple[str, str]]:
    """The IDs of each one's organization and of itself, oldest first.

    An ordered endpoint's go one after another, or they would shuffle its lanes.
    """
    query = f"""
        SELECT organization_id, id FROM (
            SELECT organization_id, r.id, ordered, {_DRIVEN} AS is_driven,
                   rank() OVER (PARTITION BY endpoint_id ORDER BY r.id) AS place
            {_WITH_OWNER}) AS each_one
        WHERE NOT is_driven AND (place = 1 OR NOT ordered) ORDER BY id
    """
    return [(organization_id, id) for organization_id, id in await session.sql.fetch(query)]
