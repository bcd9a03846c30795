"""The `recoveries` table: bulk replays under way, each with its place in the range."""

from store.database import Session

# Both ends are delivery IDs, and neither is included.
Between = tuple[str, str]


async def insert(tx: Session, id: str, endpoint_id: str, between: Between) -> None:
    await tx.sql.execute(
        "INSERT INTO recoveries (id, endpoint_id, after_id, before_id) VALUES ($1, $2, $3, $4)",
        id,
        endpoint_id,
        *between,
    )


async def lock(tx: Session, id: str) -> tuple[str, Between] | None:
    """Its endpoint's ID and what is left of its range, or None if it has finished."""
    row = await tx.sql.fetchrow(
        "SELECT endpoint_id, after_id, before_id FROM recoveries WHERE id = $1 FOR UPDATE", id
    )
    return (row["endpoint_id"], (row["after_id"], row["before_id"])) if row else None


async def move_past(tx: Session, id: str, delivery_id: str) -> None:
    await tx.sql.execute("UPDATE recoveries SET after_id = $2 WHERE id = $1", id, delivery_id)


async def delete(tx: Session, id: str) -> None:
    await tx.sql.execute("DELETE FROM recoveries WHERE id = $1", id)


async def unfinished(session: Session) -> list[str]:
    return [row[0] for row in await session.sql.fetch("SELECT id FROM recoveries")]
