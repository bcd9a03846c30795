"""The gauges that are read from Postgres and Temporal rather than counted."""

from domain.errors import Misconfigured, Unavailable
from store import backlog
from store.database import Database
from telemetry import metrics


async def refresh_gauges(database: Database, temporal_is_up: bool) -> None:
    metrics.DEPENDENCY_UP.labels("temporal").set(temporal_is_up)
    try:
        await database.check_writable()
        async with database.transaction() as tx:
            size, age = await backlog.size_and_age(tx)
    except (Unavailable, Misconfigured):
        metrics.DEPENDENCY_UP.labels("postgres").set(0)
        return
    metrics.DEPENDENCY_UP.labels("postgres").set(1)
    metrics.BACKLOG.set(size)
    metrics.BACKLOG_AGE.set(age)
