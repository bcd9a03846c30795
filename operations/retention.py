"""Retention: removing what has outlived its time, and what belonged to a deleted organization."""

from datetime import datetime, timedelta

from operations.batching import Heartbeat, in_batches, no_heartbeat
from store import api_keys, purge
from store.database import Database


async def purge_expired(
    database: Database, now: datetime, records_kept_for: timedelta, heartbeat: Heartbeat
) -> None:
    before = now - records_kept_for
    await in_batches(database, lambda tx: purge.expired_payloads(tx, now), heartbeat)
    await in_batches(database, lambda tx: purge.old_notifications(tx, before), heartbeat)
    position: str | None = ""
    while position is not None:
        async with database.transaction() as tx:
            position = await purge.old_events(tx, before, position)
        heartbeat()
    async with database.session() as session:
        await api_keys.forget_expired_sessions(session, now)


async def purge_deleted_organizations(database: Database) -> None:
    await in_batches(database, purge.deleted_organization, no_heartbeat)
