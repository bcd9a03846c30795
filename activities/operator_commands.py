"""Applies the signals that an operator sends from Temporal's Web UI or CLI."""

import logging

from temporalio import activity

from domain.clock import Clock
from domain.delivery import Delivery
from domain.endpoint import Endpoint
from domain.errors import Conflict, NotFound
from domain.orchestration import (
    APPLY_COMMAND,
    CANCEL,
    PURGED,
    READ_DELIVERY,
    Command,
    DeliveryState,
)
from store import commands, deliveries
from store.database import Database

log = logging.getLogger(__name__)


class OperatorCommands:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._database, self._clock = database, clock

    @activity.defn(name=READ_DELIVERY)
    async def read(self, delivery_id: str) -> DeliveryState:
        async with self._database.session() as session:
            delivery = await deliveries.find(session, delivery_id)
        return DeliveryState.of(delivery) if delivery else PURGED

    @activity.defn(name=APPLY_COMMAND)
    async def apply(self, command: Command) -> str:
        """Returns `applied`, or the code with which the API would have refused."""

        def transition(delivery: Delivery, endpoint: Endpoint) -> None:
            if delivery.run != command.run:
                raise Conflict("The delivery has been replayed since.")
            if command.name == CANCEL:
                delivery.cancel(endpoint, self._clock())
            else:
                delivery.replay(endpoint, self._clock())

        try:
            async with self._database.transaction() as tx:
                await commands.change(tx, command.delivery_id, transition)
            result = "applied"
        except (Conflict, NotFound) as refusal:
            result = refusal.code
        details = {"delivery_id": command.delivery_id, "command": command.name, "result": result}
        log.info("operator command", extra=details)
        return result
