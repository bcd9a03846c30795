"""Finishes what faults and requests have left undone. It needs only Postgres."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from datetime import timedelta

from activities.loops.repeating import repeat
from domain.clock import Clock
from domain.errors import Unavailable
from domain.orchestration import Workflows
from operations import draining, recoveries, rescue, retention
from operations.batching import no_heartbeat
from store.database import Database

# How late a workflow's timer may be before we stop waiting for it.
OVERDUE_AFTER = timedelta(seconds=10)
# After a Postgres outage, workers get this long to record what they sent before we reclaim it.
_RECORDING_GRACE_SECONDS = 5.0


class Upkeep:
    def __init__(
        self,
        database: Database,
        workflows: Workflows,
        clock: Clock,
        sweep: Callable[[], Awaitable[None]],
    ) -> None:
        self._database, self._workflows, self._clock = database, workflows, clock
        self._sweep = sweep
        self._reclaim_after = time.monotonic() + _RECORDING_GRACE_SECONDS

    async def run(self) -> None:
        database, clock, workflows = self._database, self._clock, self._workflows
        await asyncio.gather(
            repeat("rescue", self._rescue, every=1),
            repeat("drain", lambda: draining.drain_all(database, clock), every=1),
            repeat(
                "recoveries", lambda: recoveries.resume_all(database, clock, workflows), every=5
            ),
            repeat("purge", lambda: retention.purge_deleted_organizations(database), every=5),
            # The schedule sweeps every 15 minutes. This one is for start-up, and for outages.
            repeat("sweep", self._sweep, every=3600),
        )

    async def _rescue(self) -> None:
        now = self._clock()
        try:
            await rescue.reset(self._database, now, no_heartbeat)
            await rescue.overdue(self._database, now - OVERDUE_AFTER, now, no_heartbeat)
            if time.monotonic() >= self._reclaim_after:
                await rescue.expired_slots(self._database, self._clock(), no_heartbeat)
        except Unavailable:
            self._reclaim_after = time.monotonic() + _RECORDING_GRACE_SECONDS
            raise
