"""The `backlog` and `slots` tables: which deliveries wait, and which have a slot.

Times here come from Postgres's clock, the one that all workers share.
"""

from collections.abc import Iterable, Sequence

from domain.delivery import Delivery
from domain.dispatch import Survey
from domain.limits import Gate
from store import deliveries
from store.database import SLOW_STATEMENT_SECONDS, Session

# How long a workflow has to claim a delivery before it is handed out again.
RESERVATION_SECONDS = 10

_GATE = """
    e.id, e.organization_id, e.max_concurrency, e.rate_limit_per_minute,
    extract(epoch FROM e.next_send_at - clock_timestamp())::float8,
    in_use.in_flight, in_use.reserved
"""
_SLOTS_IN_USE = """
    LATERAL (SELECT count(*) - count(reserved_by) AS in_flight, count(reserved_by) AS reserved
             FROM slots WHERE endpoint_id = e.id) AS in_use
"""
# Hops from endpoint to endpoint in the index, so its cost does not depend on the backlog's depth.
_WAITING_ENDPOINTS = """
    WITH RECURSIVE waiting AS (
        (SELECT endpoint_id, due_at FROM backlog ORDER BY endpoint_id, due_at LIMIT 1)
        UNION ALL
        SELECT next.* FROM waiting, LATERAL (
            SELECT endpoint_id, due_at FROM backlog WHERE endpoint_id > waiting.endpoint_id
            ORDER BY endpoint_id, due_at LIMIT 1) AS next
    )
"""


async def survey(tx: Session, worker_id: int, round_size: int) -> Survey:
    rows = await tx.sql.fetch(
        f"""
        {_WAITING_ENDPOINTS}
        SELECT (SELECT count(*) FROM slots WHERE reserved_by = $1 AND expires_at > now()),
               (SELECT count(*) FROM (
                    SELECT FROM backlog WHERE endpoint_id = e.id AND due_at >= waiting.due_at
                    LIMIT least($2, greatest(e.max_concurrency - in_use.in_flight, 0))) AS depth),
               {_GATE}
        FROM waiting JOIN endpoints e ON e.id = waiting.endpoint_id, {_SLOTS_IN_USE}
        """,
        worker_id,
        round_size,
    )
    waiting = [(Gate(*gate), depth) for _, depth, *gate in rows]
    return Survey(waiting, rows[0][0] if rows else 0)


async def gates(tx: Session, locked_endpoint_ids: Iterable[str]) -> dict[str, Gate]:
    rows = await tx.sql.fetch(
        f"SELECT {_GATE} FROM endpoints e, {_SLOTS_IN_USE} WHERE e.id = ANY ($1)",
        [*locked_endpoint_ids],
    )
    return {row[0]: Gate(*row) for row in rows}


async def save_bookings(tx: Session, gates: Iterable[Gate]) -> None:
    if limited := [gate for gate in gates if gate.rate_limit_per_minute]:
        await tx.sql.execute(
            """
            UPDATE endpoints SET next_send_at = clock_timestamp() + make_interval(secs => seconds)
            FROM unnest($1::text[], $2::float8[]) AS booked(id, seconds)
            WHERE endpoints.id = booked.id
            """,
            [gate.endpoint_id for gate in limited],
            [gate.next_send_in for gate in limited],
        )


async def oldest(tx: Session, counts: dict[str, int]) -> list[Delivery]:
    """Locks that many waiting deliveries for each of these locked endpoints."""
    rows = await tx.sql.fetch(
        f"""
        SELECT {deliveries.COLUMNS} FROM deliveries WHERE id = ANY (ARRAY(
            SELECT delivery_id FROM unnest($1::text[], $2::integer[]) AS granted(endpoint, size),
            LATERAL (SELECT delivery_id FROM backlog WHERE endpoint_id = granted.endpoint
                     ORDER BY due_at LIMIT granted.size) AS oldest))
        ORDER BY id FOR UPDATE
        """,
        list(counts),
        list(counts.values()),
    )
    return [Delivery(*row) for row in rows]


async def reserve(tx: Session, worker_id: int, handed_out: Sequence[Delivery]) -> None:
    if handed_out:
        await tx.sql.execute(
            f"""
            WITH taken AS (
                DELETE FROM backlog WHERE delivery_id = ANY ($2) RETURNING delivery_id, endpoint_id
            )
            INSERT INTO slots (delivery_id, endpoint_id, reserved_by, expires_at)
            SELECT *, $1, clock_timestamp() + interval '{RESERVATION_SECONDS} s' FROM taken
            ON CONFLICT DO NOTHING
            """,
            worker_id,
            [delivery.id for delivery in handed_out],
        )


async def reserved_by_others(tx: Session, delivery_ids: list[str], worker_id: int) -> set[str]:
    rows = await tx.sql.fetch(
        "SELECT delivery_id FROM slots WHERE delivery_id = ANY ($1) AND reserved_by <> $2",
        delivery_ids,
        worker_id,
    )
    return {row[0] for row in rows}


async def expire_reservations(session: Session, delivery_ids: list[str]) -> None:
    await session.sql.execute(
        """
        UPDATE slots SET expires_at = now() WHERE delivery_id IN (
            SELECT delivery_id FROM slots WHERE delivery_id = ANY ($1) AND reserved_by IS NOT NULL
            FOR UPDATE SKIP LOCKED)
        """,
        delivery_ids,
    )


async def expired_slots(tx: Session, limit: int) -> list[str]:
    rows = await tx.sql.fetch(
        "SELECT delivery_id FROM slots WHERE expires_at <= now() ORDER BY expires_at LIMIT $1",
        limit,
    )
    return [row[0] for row in rows]


async def still_expired(tx: Session, delivery_ids: list[str]) -> set[str]:
    rows = await tx.sql.fetch(
        "SELECT delivery_id FROM slots WHERE delivery_id = ANY ($1) AND expires_at <= now()",
        delivery_ids,
    )
    return {row[0] for row in rows}


async def size_and_age(tx: Session) -> tuple[int, float]:
    (size, age), *_ = await tx.sql.fetch(
        "SELECT count(*), extract(epoch FROM now() - min(due_at))::float8 FROM backlog",
        timeout=SLOW_STATEMENT_SECONDS,
    )
    return size, max(age or 0, 0)
