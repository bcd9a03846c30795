"""The `recoveries` table: those under way, each with its place in the range."""

from dataclasses import astuple, dataclass
from typing import Literal

from store.database import Session
from store.recoverable import Position
from store.rows import columns

_WITH_OWNER = "FROM recoveries r JOIN endpoints e ON e.id = endpoint_id"
_DRIVEN = "coalesce(driven_at > now() - interval '5 s', false)"


@dataclass(slots=True)
class Cursor:
    id: str
    endpoint_id: str
    # The range that was asked for. Both ends are delivery IDs, and neither is included.
    after_id: str
    before_id: str
    # The position that it has passed. A walk by time uses the ID alone.
    passed_sequence: int
    passed_id: str
    last_sequence: int
    # It first replays and makes deliveries, and then makes sleeping retries due.
    stage: Literal["replaying", "hastening"] = "replaying"

    @property
    def ids_left(self) -> tuple[str, str]:
        return max(self.passed_id, self.after_id), self.before_id

    @property
    def positions_left(self) -> tuple[Position, Position]:
        return (self.passed_sequence, self.ids_left[0]), (self.last_sequence, self.before_id)


_COLUMNS = columns(Cursor)


async def insert(tx: Session, cursor: Cursor, *, driven: bool) -> None:
    """It is *driven* if it has a workflow."""
    await tx.sql.execute(
        f"INSERT INTO recoveries ({_COLUMNS}, driven_at)"
        " VALUES ($1, $2, $3, $4, $5, $6, $7, $8, CASE WHEN $9 THEN now() END)",
        *astuple(cursor),
        driven,
    )


async def lock(tx: Session, id: str) -> Cursor | None:
    """None if it has finished."""
    query = f"SELECT {_COLUMNS} FROM recoveries WHERE id = $1 FOR UPDATE {tx.skip_locked}"
    row = await tx.sql.fetchrow(query, id)
    return Cursor(*row) if row else None


async def save(tx: Session, cursor: Cursor) -> None:
    query = "UPDATE recoveries SET passed_sequence = $2, passed_id = $3, stage = $4 WHERE id = $1"
    await tx.sql.execute(query, cursor.id, cursor.passed_sequence, cursor.passed_id, cursor.stage)


async def delete(tx: Session, id: str) -> None:
    await tx.sql.execute("DELETE FROM recoveries WHERE id = $1", id)


async def lock_of_endpoint(tx: Session, endpoint_id: str) -> list[str]:
    query = "SELECT id FROM recoveries WHERE endpoint_id = $1 ORDER BY id FOR UPDATE"
    return [row[0] for row in await tx.sql.fetch(query, endpoint_id)]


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
