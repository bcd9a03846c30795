"""The `recoveries` table: bulk replays under way, each with its place in the range."""

from store.database import Session

# Both ends are delivery IDs, and neither is included.
Between = tuple[str, str]

_WITH_OWNER = "FROM recoveries r JOIN endpoints e ON e.id = endpoint_id"
_DRIVEN = "coalesce(driven_at > now() - interval '5 s', false)"


async def insert(tx: Session, id: str, endpoint_id: str, between: Between, *, driven: bool) -> None:
    """It is *driven* if it has a workflow."""
    await tx.sql.execute(
        "INSERT INTO recoveries (id, endpoint_id, after_id, before_id, driven_at)"
        " VALUES ($1, $2, $3, $4, CASE WHEN $5 THEN now() END)",
        id,
        endpoint_id,
        *between,
        driven,
    )


async def lock(tx: Session, id: str) -> tuple[str, Between] | None:
    """Its endpoint's ID and what is left of its range, or None if it has finished."""
    row = await tx.sql.fetchrow(
        "SELECT endpoint_id, after_id, before_id FROM recoveries WHERE id = $1"
        f" FOR UPDATE {tx.skip_locked}",
        id,
    )
    return (row["endpoint_id"], (row["after_id"], row["before_id"])) if row else None


async def move_past(tx: Session, id: str, delivery_id: str) -> None:
    await tx.sql.execute("UPDATE recoveries SET after_id = $2 WHERE id = $1", id, delivery_id)


async def delete(tx: Session, id: str) -> None:
    await tx.sql.execute("DELETE FROM recoveries WHERE id = $1", id)


async def mark_driven(tx: Session, id: str) -> bool:
    """False if it has finished."""
    query = "UPDATE recoveries SET driven_at = now() WHERE id = $1 RETURNING true"
    return bool(await tx.sql.fetchval(query, id))


async def owners_of_driven(session: Session) -> list[str]:
    rows = await session.sql.fetch(f"SELECT organization_id {_WITH_OWNER} WHERE {_DRIVEN}")
    return [row[0] for row in rows]


async def undriven(session: Session) -> list[tuple[str, str]]:
    """The IDs of each one's organization and of itself, oldest first."""
    query = f"SELECT organization_id, r.id {_WITH_OWNER} WHERE NOT {_DRIVEN} ORDER BY r.id"
    return [(organization_id, id) for organization_id, id in await session.sql.fetch(query)]
