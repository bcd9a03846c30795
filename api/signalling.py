"""Telling workflows of a change that has been committed."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from domain.delivery import Delivery
from domain.errors import Unavailable
from domain.orchestration import Signal, SignalName
from store import outbox
from workflows.services import Services

_PATIENCE_SECONDS = 2


async def signal(services: Services, deliveries: Sequence[Delivery], name: SignalName) -> None:
    """Never fails: what Temporal does not take promptly is left for a worker to send."""
    unsent = [Signal.about(delivery, name) for delivery in deliveries]
    with suppress(Unavailable, TimeoutError):
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while unsent:
                await services.workflows.signal(unsent[-1])
                unsent.pop()
    if unsent:
        # Failing this too, the worker finds the row when it is overdue.
        with suppress(Unavailable):
            async with services.database.session() as session:
                await outbox.add(session, unsent)
