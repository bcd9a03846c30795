"""The `payloads` table. A trigger on `deliveries` deletes each with its last holder."""

from collections.abc import Sequence

from domain.event import Payload
from store.database import Session


async def insert(tx: Session, payloads: Sequence[Payload]) -> None:
    if payloads:
        await tx.sql.execute(
            "INSERT INTO payloads (id, holders, body)"
            " SELECT * FROM unnest($1::text[], $2::integer[], $3::bytea[])",
            [payload.id for payload in payloads],
            [payload.holders for payload in payloads],
            [tx.seal(payload.body, payload.id) for payload in payloads],
        )


async def sealed(session: Session, ids: set[str]) -> dict[str, bytes]:
    if not ids:
        return {}
    rows = await session.sql.fetch("SELECT id, body FROM payloads WHERE id = ANY ($1)", ids)
    return {row["id"]: row["body"] for row in rows}


async def read(session: Session, id: str) -> bytes | None:
    body = (await sealed(session, {id})).get(id)
    return body and session.open(body, id)
