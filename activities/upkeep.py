"""Recovery and retention. It works from Postgres alone, whatever Temporal has lost."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from datetime import timedelta

from temporalio import activity

from activities.loops import repeat
from domain.clock import Clock
from domain.errors import Unavailable
from domain.orchestration import RECOVER_BATCH, SUMMARIZE, SWEEP, Workflows
from store import api_keys, commands, endpoints, purge, recoveries, rescue, summaries
from store.database import Database, Session
from telemetry import metrics

log = logging.getLogger(__name__)

# How late a workflow's timer may be before we stop waiting for it.
OVERDUE_AFTER = timedelta(seconds=10)
# After a Postgres outage, workers get this long to record what they sent before we reclaim it.
_RECORDING_GRACE_SECONDS = 5.0


class Upkeep:
    def __init__(
        self, database: Database, workflows: Workflows, clock: Clock, retention_days: int
    ) -> None:
        self._database, self._workflows, self._clock = database, workflows, clock
        self._retention = timedelta(days=retention_days)
        self._reclaim_after = time.monotonic() + _RECORDING_GRACE_SECONDS

    async def run(self) -> None:
        await asyncio.gather(
            repeat("rescue", self.rescue, every=1),
            repeat("drain", self._drain_disabled, every=1),
            repeat("recoveries", self._resume_recoveries, every=5),
            repeat("purge", lambda: self._in_batches(purge.deleted_organization), every=5),
            # The schedule sweeps every 15 minutes. This one is for start-up, and for outages.
            repeat("sweep", self.sweep, every=3600),
        )

    async def rescue(self) -> None:
        try:
            await self._rescue_rows(OVERDUE_AFTER)
            if time.monotonic() >= self._reclaim_after:
                await self._rescue(
                    "expired_slot", lambda tx: rescue.expired_slots(tx, self._clock())
                )
        except Unavailable:
            self._reclaim_after = time.monotonic() + _RECORDING_GRACE_SECONDS
            raise

    @activity.defn(name=SWEEP)
    async def sweep(self) -> None:
        now = self._clock()
        await self._rescue_rows(timedelta(0))
        await self._rescue("reset", lambda tx: rescue.untracked(tx, now))
        await self._in_batches(lambda tx: purge.expired_payloads(tx, now))
        await self._in_batches(lambda tx: purge.old_notifications(tx, now - self._retention))
        position: str | None = ""
        while position is not None:
            async with self._database.transaction() as tx:
                position = await purge.old_events(tx, now - self._retention, position)
            _heartbeat()
        async with self._database.session() as session:
            await api_keys.forget_expired_sessions(session, now)

    @activity.defn(name=SUMMARIZE)
    async def summarize(self) -> int:
        """Returns how many organizations got a summary."""
        async with self._database.transaction() as tx:
            organization_ids = await summaries.organizations_with_failures(tx)
        made = 0
        for organization_id in organization_ids:
            async with self._database.transaction() as tx:
                made += await summaries.summarize(tx, organization_id, self._clock())
            _heartbeat()
        return made

    @activity.defn(name=RECOVER_BATCH)
    async def recover_batch(self, recovery_id: str) -> bool:
        async with self._database.transaction() as tx:
            return await recoveries.advance(tx, recovery_id, self._clock())

    async def _rescue_rows(self, lateness: timedelta) -> None:
        now = self._clock()
        await self._rescue("reset", lambda tx: rescue.reset(tx, now))
        await self._rescue("overdue", lambda tx: rescue.overdue(tx, now - lateness, now))

    async def _rescue(self, cause: str, batch: Callable[[Session], Awaitable[int]]) -> None:
        if count := await self._in_batches(batch):
            metrics.RESCUED.labels(cause).inc(count)
            log.info("deliveries rescued", extra={"cause": cause, "count": count})

    async def _in_batches(self, batch: Callable[[Session], Awaitable[int]]) -> int:
        total = 0
        while True:
            async with self._database.transaction() as tx:
                count = await batch(tx)
            if not count:
                return total
            total += count
            _heartbeat()

    async def _drain_disabled(self) -> None:
        async with self._database.session() as session:
            endpoint_ids = await endpoints.draining(session)
        for endpoint_id in endpoint_ids:
            await commands.drain(self._database, endpoint_id, self._clock())

    async def _resume_recoveries(self) -> None:
        async with self._database.session() as session:
            recovery_ids = await recoveries.unfinished(session)
        for recovery_id in recovery_ids:
            try:
                await self._workflows.start_recovery(recovery_id)
            except Unavailable:
                # Payloads could expire while we waited for Temporal.
                while await self.recover_batch(recovery_id):
                    pass


def _heartbeat() -> None:
    if activity.in_activity():
        activity.heartbeat()
