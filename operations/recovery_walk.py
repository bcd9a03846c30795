"""One batch of a recovery. Its cursor and its report commit with it, so none is done twice."""

from datetime import datetime
from itertools import groupby

from domain.endpoint import Endpoint
from domain.errors import RowLocked
from domain.event import Event
from domain.matching import subscriptions_matching
from domain.recovery import Recovery
from operations import delivery_commands
from operations.late_deliveries import LateDeliveries
from store import deliveries, endpoints, payloads, recoverable, recoveries, recovery_reports
from store.database import Session
from store.recoveries import Cursor

BATCH = 250
# A walk by time looks at so many to find its batch, because most may be of no use to it.
_LOOKED_AT = 2000


async def advance(tx: Session, id: str, now: datetime) -> bool:
    """False when there is nothing left."""
    if not (cursor := await recoveries.lock(tx, id)):
        return False
    if not (endpoint := await endpoints.lock_one(tx, cursor.endpoint_id)):
        raise RowLocked
    if not endpoint.enabled:
        await stop(tx, id, now)
        return False
    recovery = await recovery_reports.find(tx, id)
    recovery = recovery or Recovery(id, endpoint.organization_id, endpoint.id, now)
    more = await _Batch(tx, recovery, cursor, endpoint, now).run()
    if more:
        await recoveries.save(tx, cursor)
    else:
        recovery.finish(now)
        await recoveries.delete(tx, id)
    await recovery_reports.save(tx, recovery)
    return more


async def stop(tx: Session, locked_id: str, now: datetime) -> None:
    """For an endpoint that was disabled."""
    if recovery := await recovery_reports.find(tx, locked_id):
        recovery.stop(now)
        await recovery_reports.save(tx, recovery)
    await recoveries.delete(tx, locked_id)


class _Batch:
    """Each of its walks moves the cursor, and says whether there is more."""

    def __init__(
        self, tx: Session, recovery: Recovery, cursor: Cursor, endpoint: Endpoint, now: datetime
    ) -> None:
        self._tx, self._recovery, self._cursor = tx, recovery, cursor
        self._endpoint, self._now = endpoint, now

    async def run(self) -> bool:
        recovery, cursor = self._recovery, self._cursor
        if cursor.stage == "replaying":
            if await self._walk():
                return True
            cursor.stage, cursor.passed_id = "hastening", ""
        return "pending" in recovery.include and await self._sleeping_retries()

    async def _walk(self) -> bool:
        if not self._recovery.goes_by_time:
            return await self._failed_in_sequence()
        # Within a millisecond, events' IDs are in the order of publishing, and deliveries' are not.
        if self._endpoint.ordered or "missing" in self._recovery.include:
            return await self._events_by_time()
        return await self._finished_by_time()

    async def _failed_in_sequence(self) -> bool:
        cursor = self._cursor
        found = await recoverable.failed_in_sequence(
            self._tx, cursor.endpoint_id, cursor.positions_left, BATCH
        )
        positions = {id: (n, id) for n, id in found if cursor.after_id < id < cursor.before_id}
        if stopped_at := await self._replay(list(positions)):
            cursor.passed_sequence, cursor.passed_id = positions[stopped_at]
        elif found:
            cursor.passed_sequence, cursor.passed_id = found[-1]
        return bool(stopped_at) or len(found) == BATCH

    async def _finished_by_time(self) -> bool:
        cursor = self._cursor
        found = await recoverable.finished_by_time(
            self._tx, self._recovery, cursor.ids_left, self._now, _LOOKED_AT
        )
        stopped_at = await self._replay([id for id, has_payload in found if has_payload])
        if found:
            cursor.passed_id = stopped_at or found[-1][0]
        return bool(stopped_at) or len(found) == _LOOKED_AT

    async def _events_by_time(self) -> bool:
        """Replays and makes deliveries in one walk, so that they keep their order."""
        found = await recoverable.events_by_time(
            self._tx, self._recovery, self._cursor.ids_left, _LOOKED_AT
        )
        statuses = self._recovery.replayed_statuses
        wanted = [
            (event, id)
            for event, id, status in found
            if status in statuses or (id is None and self._is_missed(event))
        ]
        late = await LateDeliveries.to(self._tx, self._recovery, self._now)
        stopped_at = wanted[BATCH - 1][0].id if len(wanted) > BATCH else None
        for is_missing, group in groupby(wanted[:BATCH], lambda pair: pair[1] is None):
            run = {id or event.id: event for event, id in group}
            last = await (late.make([*run.values()]) if is_missing else self._replay([*run]))
            if last:
                stopped_at = run[last].id
                break
        if found:
            self._cursor.passed_id = "whd" + (stopped_at or found[-1][0].id)[3:]
        return bool(stopped_at) or len(found) == _LOOKED_AT

    async def _sleeping_retries(self) -> bool:
        """Only those that were asleep at the start, and so none that it has itself replayed."""
        recovery, cursor = self._recovery, self._cursor
        ids, position = await deliveries.sleeping_retries(
            self._tx, cursor.endpoint_id, recovery.created_at, cursor.ids_left, BATCH
        )
        ids = await recoverable.selected(self._tx, recovery, ids)
        await delivery_commands.hasten(self._tx, ids, self._now, as_resends=bool(recovery.purpose))
        recovery.queued += len(ids)
        cursor.passed_id = position or ""
        return position is not None

    async def _replay(self, ids: list[str]) -> str | None:
        """Returns the last that it dealt with, if it had to leave some."""
        taken = ids[:BATCH]
        if self._endpoint.encryption != "none":
            taken = await payloads.within_a_replay(self._tx, taken)
        selected = await recoverable.selected(self._tx, self._recovery, taken)
        replayed, unencryptable = await delivery_commands.replay_many(
            self._tx, selected, self._now, queued=True, wanted=self._recovery.replays
        )
        self._recovery.queued += len(replayed)
        for reason in unencryptable:
            self._recovery.skip(reason)
        return taken[-1] if len(taken) < len(ids) else None

    def _is_missed(self, event: Event) -> bool:
        """For an event that has no delivery to the endpoint."""
        types, channels = self._endpoint.subscribed_event_types, set(self._endpoint.channels)
        is_subscribed = not subscriptions_matching(event.type).isdisjoint(types)
        if not (is_subscribed and "missing" in self._recovery.include):
            return False
        return not channels or not channels.isdisjoint(event.labels.channels)
