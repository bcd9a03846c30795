"""How many more attempts one worker can begin. Its dispatcher and its workflows share them."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager


class Capacity:
    def __init__(self, max_in_flight: int) -> None:
        # Written on the slots that this worker reserves, to tell them from other workers'.
        self.worker_id = secrets.randbits(63)
        self.in_flight = 0
        self._max_in_flight = max_in_flight
        self._whole_spare = max_in_flight // 10
        self._earmarked = 0

    @property
    def room(self) -> int:
        """How many more attempts can begin now, for any endpoint. The spare is not counted."""
        return max(self._unused - self._whole_spare, 0)

    @property
    def spare(self) -> int:
        """How many can begin once the room is gone.

        The *spare* is the last tenth of the worker's attempts. It is for *idle* endpoints, which
        have no attempt in flight, and lets their events through while slow endpoints with long
        backlogs fill all the rest. `claiming.for_workflows` explains its one other use.
        """
        return min(self._unused, self._whole_spare)

    @contextmanager
    def earmarking(self, wanted: int) -> Iterator[None]:
        """Takes up to `wanted` out of the room while a transaction is claiming deliveries.

        A claim counts as in flight only once it has committed, and without the *earmark* a second
        transaction could spend the same room meanwhile. The spare is never earmarked: a busy
        endpoint can keep such transactions running back to back, each admitting nothing, and an
        idle endpoint would then always find the spare taken.
        """
        count = min(wanted, self.room)
        self._earmarked += count
        try:
            yield
        finally:
            self._earmarked -= count

    @property
    def _unused(self) -> int:
        return max(self._max_in_flight - self.in_flight - self._earmarked, 0)
