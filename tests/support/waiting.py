import asyncio
import inspect
import time


async def eventually(probe, timeout=45):
    """Returns the first truthy result of `probe`, which may be async."""
    deadline = time.monotonic() + timeout
    pause = 0.01
    while True:
        result = probe()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        assert time.monotonic() < deadline, f"still waiting for {probe} after {timeout} s"
        await asyncio.sleep(pause)
        pause = min(pause * 1.5, 0.2)
