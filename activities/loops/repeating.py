"""Running a step again and again, through any outage."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

from domain.errors import SteadyhookError
from telemetry import metrics

log = logging.getLogger(__name__)

_PAUSE_AFTER_ERROR = 1.0


async def repeat(
    name: str,
    step: Callable[[], Awaitable[object]],
    every: float,
    sooner: asyncio.Event | None = None,
) -> None:
    """Runs `step` until cancelled: again at once if it returns True, else after a wait."""
    sooner = sooner or asyncio.Event()
    errors = metrics.LOOP_ERRORS.labels(name)
    failing = False
    while True:
        sooner.clear()
        try:
            more = await step() is True
        except Exception as error:
            errors.inc()
            if not isinstance(error, SteadyhookError):
                log.exception("loop failed", extra={"loop": name})
            elif not failing:
                log.warning("loop paused", extra={"loop": name, "cause": error.message})
            failing = True
            await asyncio.sleep(_PAUSE_AFTER_ERROR)
            continue
        if failing:
            log.info("loop resumed", extra={"loop": name})
            failing = False
        if not more:
            with suppress(TimeoutError):
                async with asyncio.timeout(every):
                    await sooner.wait()
