"""One worker's room for attempts, which its dispatcher and its workflows share."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager


class Capacity:
    def __init__(self, max_in_flight: int) -> None:
        # Marks the slots that this worker has reserved.
        self.owner = secrets.randbits(63)
        self.in_flight = 0
        # Kept for endpoints with nothing in flight.
        self.spare = max_in_flight // 10
        self._max_in_flight = max_in_flight
        self._held = 0

    @property
    def room(self) -> int:
        return self._max_in_flight - self.in_flight - self._held

    @contextmanager
    def holding(self, wanted: int) -> Iterator[None]:
        """Sets room aside until claims are committed and launched, so none is given out twice.

        The spare is never held: a stream of claims that all fail would hide it for good.
        """
        count = max(min(wanted, self.room - self.spare), 0)
        self._held += count
        try:
            yield
        finally:
            self._held -= count
