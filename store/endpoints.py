"""The `endpoints` table.

An endpoint's row is also the lock over its deliveries: whatever changes their status locks it
first, so its limits and its being enabled hold across all processes.
"""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from typing import Any

import msgspec

from domain.endpoint import Credentials, Endpoint
from domain.errors import NotFound
from domain.event import Subscriber
from domain.listing import Page
from store.database import Session
from store.rows import columns

_NAMES = [field.name for field in fields(Endpoint)] + ["credentials"]
_SELECT = f"SELECT {columns(Endpoint)}, credentials FROM endpoints"
_LIVE = "organization_id = $1 AND disabled_reason IS DISTINCT FROM 'deleted'"
_PUT = f"""
    INSERT INTO endpoints ({", ".join(_NAMES)})
    VALUES ({", ".join(f"${number}" for number in range(1, len(_NAMES) + 1))})
    ON CONFLICT (id) DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in _NAMES[3:])}
"""
_decode_credentials = msgspec.json.Decoder(Credentials).decode


@dataclass(slots=True, frozen=True)
class StoredEndpoint:
    endpoint: Endpoint
    sealed: bytes

    def credentials(self, session: Session) -> Credentials:
        return _decode_credentials(session.open(self.sealed, self.endpoint.id))


def _stored(row: Iterable[Any]) -> StoredEndpoint:
    *values, sealed = row
    return StoredEndpoint(Endpoint(*values), sealed)


async def put(session: Session, endpoint: Endpoint, credentials: Credentials) -> None:
    sealed = session.seal(msgspec.json.encode(credentials), endpoint.id)
    await session.sql.execute(_PUT, *astuple(endpoint), sealed)
    session.news.backlog = True  # Its limits may have been raised.


async def get(
    session: Session, organization_id: str, id: str, *, lock: bool = False
) -> tuple[Endpoint, Credentials]:
    query = f"{_SELECT} WHERE {_LIVE} AND id = $2 {'FOR NO KEY UPDATE' if lock else ''}"
    if row := await session.sql.fetchrow(query, organization_id, id):
        stored = _stored(row)
        return stored.endpoint, stored.credentials(session)
    raise NotFound("endpoint")


async def page(
    session: Session, organization_id: str, page: Page
) -> list[tuple[Endpoint, Credentials]]:
    rows = await session.sql.fetch(
        f"{_SELECT} WHERE {_LIVE} AND id < $2 ORDER BY id DESC LIMIT $3",
        organization_id,
        page.below,
        page.fetch,
    )
    return [(each.endpoint, each.credentials(session)) for each in map(_stored, rows)]


async def belongs_to(session: Session, organization_id: str, id: str) -> bool:
    """True of a deleted endpoint too, whose history stays readable."""
    query = "SELECT true FROM endpoints WHERE organization_id = $1 AND id = $2"
    return bool(await session.sql.fetchval(query, organization_id, id))


async def lock(tx: Session, ids: Iterable[str]) -> dict[str, StoredEndpoint]:
    return await _lock_where(tx, "id = ANY ($1)", ids)


async def lock_for_deliveries(tx: Session, delivery_ids: list[str]) -> dict[str, StoredEndpoint]:
    owners = "id = ANY (ARRAY(SELECT DISTINCT endpoint_id FROM deliveries WHERE id = ANY ($1)))"
    return await _lock_where(tx, owners, delivery_ids)


async def _lock_where(tx: Session, condition: str, ids: Iterable[str]) -> dict[str, StoredEndpoint]:
    # Always in ID order, so that two batches cannot deadlock.
    rows = await tx.sql.fetch(f"{_SELECT} WHERE {condition} ORDER BY id FOR NO KEY UPDATE", [*ids])
    return {row["id"]: _stored(row) for row in rows}


async def save_health(tx: Session, endpoint: Endpoint) -> None:
    await tx.sql.execute(
        "UPDATE endpoints SET disabled_reason = $2, failing_since = $3, draining = $4"
        " WHERE id = $1",
        endpoint.id,
        endpoint.disabled_reason,
        endpoint.failing_since,
        endpoint.draining,
    )


async def delete_all(tx: Session, organization_id: str) -> None:
    await tx.sql.execute(
        f"""
        UPDATE endpoints SET disabled_reason = 'deleted', draining = true
        WHERE id IN (SELECT id FROM endpoints WHERE {_LIVE} ORDER BY id FOR NO KEY UPDATE)
        """,
        organization_id,
    )


async def draining(session: Session) -> list[str]:
    return [row[0] for row in await session.sql.fetch("SELECT id FROM endpoints WHERE draining")]


async def subscribers(
    session: Session, organization_ids: set[str], subscriptions: set[str]
) -> list[Subscriber]:
    """A kind of encryption that only a newer release knows must never mean plain text."""
    rows = await session.sql.fetch(
        """
        SELECT e.id, organization_id, subscribed_event_types, disabled_reason IS NULL,
               encryption <> 'none', undelivered_payload_retention_hours, k.key_id, k.jwk
        FROM endpoints e LEFT JOIN endpoint_keys k ON k.endpoint_id = e.id AND k.active
        WHERE organization_id = ANY ($1) AND subscribed_event_types && $2
          AND disabled_reason IS DISTINCT FROM 'deleted'
        ORDER BY e.id
        """,
        organization_ids,
        subscriptions,
    )
    return [Subscriber(*row) for row in rows]
