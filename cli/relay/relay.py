"""One batch after another: choose rows, publish them, and only then delete them.

Every row is published with an idempotency key, so a crash between the last two steps repeats a
request but never an event.
"""

import logging
import time
from collections import Counter

from cli.client import Api
from cli.relay.publishing import BodyTooLarge, Outcomes, Refusal, check_access, publish
from domain.errors import OutboxFault, TooLarge
from domain.event import MAX_BATCH
from domain.outbox import Waiting, end_of_turn, one_batch
from store.outbox.rows import Rows
from store.outbox.table import OutboxTable
from telemetry import relay_metrics

log = logging.getLogger(__name__)

_BATCH_BYTES = 4 * 1024 * 1024
# For how long batches stay smaller once a proxy has refused one. It may be mended meanwhile.
_SMALLER_FOR_SECONDS = 60
_IDS_LOGGED = 10


class Relay:
    def __init__(self, table: OutboxTable, api: Api, *, takes_turns: bool) -> None:
        self._table, self._api, self._takes_turns = table, api, takes_turns
        self._smaller_bytes, self._smaller_until = _BATCH_BYTES, 0.0
        # Whether the last batch was full or left rows over. Otherwise all go in the order of IDs.
        self._is_behind = False
        self._turn_after = b""

    async def move_batch(self) -> bool:
        """True if it got somewhere, so that the next batch should follow at once."""
        async with self._table.batch() as rows:
            if rows is None:
                return False
            in_turns = self._takes_turns and self._is_behind
            turns = await rows.in_turns(self._turn_after) if in_turns else []
            # Most organizations use little of their share, and the oldest rows get the rest.
            found = turns if len(turns) == MAX_BATCH else turns + await rows.oldest()
            is_smaller = time.monotonic() < self._smaller_until
            batch = one_batch(found, self._smaller_bytes if is_smaller else _BATCH_BYTES)
            if (outcomes := await self._publish(rows, batch)) is None:
                return True
            deleted = await rows.delete([id for id, why in outcomes.items() if why is None])
            refusals = {id: why for id, why in outcomes.items() if why}
            set_aside = await rows.set_aside({id: str(why) for id, why in refusals.items()})
        self._is_behind = len(batch) == MAX_BATCH or any(row.id not in outcomes for row in found)
        if turns:
            self._turn_after = end_of_turn(turns, outcomes)
        _observe(deleted, {id: refusals[id] for id in set_aside})
        if self._is_behind and outcomes and not (deleted or set_aside):
            raise OutboxFault(
                "Another transaction has locked a whole batch of rows, so they cannot be deleted.",
                "They are published. The rows behind them wait until that transaction ends.",
            )
        return bool(deleted or set_aside)

    async def _publish(self, rows: Rows, batch: list[Waiting]) -> Outcomes | None:
        """None if it has to be tried again with a smaller batch."""
        outcomes: Outcomes = {
            row.id: Refusal(
                TooLarge.code, f"The row has {row.size} bytes, and data may have 1 MiB."
            )
            for row in batch
            if row.is_too_large
        }
        sent = [row for row in batch if not row.is_too_large]
        contents = await rows.contents([row.id for row in sent])
        try:
            return outcomes | await rows.held_during(publish(self._api, contents))
        except BodyTooLarge:
            await rows.held_during(check_access(self._api))  # It may be refusing everything.
        if len(sent) == 1:
            problem = "A proxy in front of the API refused the row as too large."
            return outcomes | {sent[0].id: Refusal(TooLarge.code, problem)}
        self._smaller_bytes = sum(row.size for row in sent) // 2
        self._smaller_until = time.monotonic() + _SMALLER_FOR_SECONDS
        log.warning("a proxy refused a batch as too large", extra={"rows": len(sent)})
        return None


def _observe(deleted: int, refusals: dict[int, Refusal]) -> None:
    relay_metrics.PUBLISHED.inc(deleted)
    if refusals:
        relay_metrics.REFUSALS.inc(len(refusals))
        # A reason can name a part of the data, so only the table has it.
        codes = Counter(refusal.code for refusal in refusals.values())
        log.warning("rows refused", extra={"codes": codes, "ids": sorted(refusals)[:_IDS_LOGGED]})
