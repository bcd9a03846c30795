"""Sends the outbox's signals, a few at a time, so that a mass cancel cannot swamp Temporal."""

import asyncio

from activities.loops import repeat
from domain.orchestration import Workflows
from store import outbox
from store.database import Database

_AT_ONCE = 8
_POLL_SECONDS = 1.0


class Relay:
    def __init__(self, database: Database, workflows: Workflows) -> None:
        self._database, self._workflows = database, workflows

    async def run(self) -> None:
        await repeat("relay", self._send_some, _POLL_SECONDS, self._database.bus.outbox_ready)

    async def _send_some(self) -> bool:
        if not self._workflows.reachable:
            return False
        async with self._database.transaction() as tx:
            signals = await outbox.take(tx, _AT_ONCE)
        results = await asyncio.gather(
            *map(self._workflows.signal, signals), return_exceptions=True
        )
        unsent = {signal: error for signal, error in zip(signals, results, strict=True) if error}
        if unsent:
            async with self._database.session() as session:
                await outbox.add(session, list(unsent))
            raise next(iter(unsent.values()))
        return len(signals) == _AT_ONCE
