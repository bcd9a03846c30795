"""The `outbox` table: signals left for a worker to send at Temporal's pace."""

from collections.abc import Sequence
from dataclasses import fields

from domain.orchestration import Signal
from store.database import Session


async def add(session: Session, signals: Sequence[Signal]) -> None:
    if signals:
        await session.sql.execute(
            "INSERT INTO outbox (can_wait, signal)"
            " SELECT NOT (signal ->> 'starts_workflow')::boolean, signal"
            " FROM json_array_elements($1::json) AS signal",
            signals,
        )
        session.news.outbox = True


async def take(tx: Session, limit: int) -> list[Signal]:
    """A crash loses what was taken. That only delays: the rows decide, not the signals."""
    rows = await tx.sql.fetch(
        """
        DELETE FROM outbox WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM outbox ORDER BY can_wait, id LIMIT $1 FOR UPDATE SKIP LOCKED))
        RETURNING signal
        """,
        limit,
    )
    # By name, because a newer release may have written more fields.
    return [Signal(*(row[0][field.name] for field in fields(Signal))) for row in rows]
