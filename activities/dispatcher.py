"""Drains the backlog fairly, as each endpoint, this worker and Temporal have room."""

import asyncio
from contextlib import AsyncExitStack, suppress

from activities.courier import Courier
from activities.loops import repeat
from domain.clock import Clock
from domain.delivery import Delivery
from domain.errors import Unavailable
from domain.limits import Demand, FairShare
from domain.orchestration import Workflows
from store import backlog, claims
from store.database import Database

# Workflows started and not yet at their attempt. Enough to keep Temporal busy, and so few that
# the queue stays in Postgres, where we choose who goes next.
TEMPORAL_WINDOW = 16
DIRECT_BATCH = 200
_POLL_SECONDS = 0.2


class Dispatcher:
    def __init__(
        self, database: Database, courier: Courier, workflows: Workflows, clock: Clock, direct: bool
    ) -> None:
        self._database, self._courier, self._workflows = database, courier, workflows
        self._clock, self._direct = clock, direct
        self._capacity = courier.capacity
        self._fair_share = FairShare()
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

    async def _round(self) -> None:
        if self._stopping or not (self._workflows.reachable or self._direct):
            return
        owner, most = self._capacity.owner, DIRECT_BATCH if self._direct else TEMPORAL_WINDOW
        async with self._in_round, AsyncExitStack() as until_launched:
            async with self._database.transaction() as tx:
                grants = self._divide(await backlog.survey(tx, owner, most), most)
                if not grants:
                    return
                if self._direct:
                    until_launched.enter_context(self._capacity.holding(sum(grants.values())))
                claimed, reserved = await claims.from_backlog(
                    tx, grants, owner, self._clock(), self._sends_directly
                )
            for claim in claimed:
                self._courier.launch(claim)
            for delivery in reserved:
                start = asyncio.create_task(self._start(delivery))
                self._starts.add(start)
                start.add_done_callback(self._starts.discard)
        if len(claimed) + len(reserved) == most:
            self._database.bus.backlog_ready.set()

    def _sends_directly(self, delivery: Delivery) -> bool:
        # With Temporal down, retries left for it would fill the room that first attempts need.
        return self._direct and not (delivery.has_workflow and self._workflows.reachable)

    def _divide(self, survey: backlog.Survey, most: int) -> dict[str, int]:
        demands = [
            Demand(
                gate.endpoint_id,
                gate.organization_id,
                wanted=min(depth, gate.room(after_reserved=True)),
                idle=not (gate.in_flight or gate.reserved),
            )
            for gate, depth in survey.waiting
        ]
        free, reserved = self._capacity.room, survey.reserved_by_us
        # The last of the worker's room, and a second window, are kept for idle endpoints.
        total = min(most + TEMPORAL_WINDOW, free) - reserved
        room = max(min(most, free - self._capacity.spare) - reserved, 0)
        return self._fair_share.divide(demands, room, spare=total - room)

    async def _start(self, delivery: Delivery) -> None:
        self._courier.starts_under_way += 1
        try:
            await self._workflows.start(delivery)
        except Unavailable:
            # If this fails too, the reservation runs out by itself.
            with suppress(Unavailable):
                async with self._database.session() as session:
                    await backlog.expire_reservations(session, [delivery.id])
        finally:
            self._courier.starts_under_way -= 1
