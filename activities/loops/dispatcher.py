"""The dispatcher: it takes deliveries from the backlog and starts their workflows, or sends them.

`domain/dispatch.py` decides how many and whose.
"""

import asyncio

from activities.attempt import Courier
from activities.loops.repeating import repeat
from domain.clock import Clock
from domain.delivery import Delivery
from domain.dispatch import Planner
from domain.errors import Unavailable
from domain.orchestration import Workflows
from operations import claiming
from store.database import Database

_POLL_SECONDS = 0.2


class Dispatcher:
    def __init__(
        self, database: Database, courier: Courier, workflows: Workflows, clock: Clock, direct: bool
    ) -> None:
        self._database, self._courier, self._workflows = database, courier, workflows
        self._clock = clock
        self._planner = Planner(courier.capacity, direct)
        self._stopping = False
        self._in_round = asyncio.Lock()
        self._starts: set[asyncio.Task[None]] = set()

    async def run(self) -> None:
        await repeat("dispatcher", self._round, _POLL_SECONDS, self._database.bus.backlog_ready)

    async def stop(self) -> None:
        """Returns once nothing is half handed out."""
        self._stopping = True
        async with self._in_round:
            await asyncio.gather(*self._starts)

    async def _round(self) -> bool:
        """True if it was a full one, so that more may be waiting."""
        temporal_is_up = self._workflows.reachable
        if self._stopping or not (temporal_is_up or self._planner.direct):
            return False
        async with self._in_round:
            claims, reserved = await claiming.from_backlog(
                self._database, self._clock, self._planner, temporal_is_up
            )
            for claim in claims:
                self._courier.launch(claim)
            for delivery in reserved:
                start = asyncio.create_task(self._start(delivery))
                self._starts.add(start)
                start.add_done_callback(self._starts.discard)
        return len(claims) + len(reserved) == self._planner.round_size

    async def _start(self, delivery: Delivery) -> None:
        self._courier.starts_under_way += 1
        try:
            await self._workflows.start(delivery)
        except Unavailable:
            await claiming.give_up_reservation(self._database, delivery)
        finally:
            self._courier.starts_under_way -= 1
