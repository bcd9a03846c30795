"""An endpoint's rate limit, and fair shares of the dispatcher's room."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

# How far ahead a send may be booked. Longer than the dispatcher's poll, so no turn goes unused.
BOOKING_HORIZON = 0.5
# A minute's sends are spread over 61 s, so a second of jitter cannot put one too many in a minute.
_PADDED_MINUTE = 61


def send_interval(rate_per_minute: int) -> float:
    return _PADDED_MINUTE / rate_per_minute


def sends_bookable(rate_per_minute: int, next_send_in: float) -> int:
    open_seconds = BOOKING_HORIZON - max(next_send_in, 0)
    return max(0, math.floor(open_seconds / send_interval(rate_per_minute)) + 1)


@dataclass(slots=True)
class Gate:
    """What an endpoint has in use, across all workers."""

    endpoint_id: str
    organization_id: str
    max_concurrency: int
    rate_limit_per_minute: int | None
    next_send_in: float
    in_flight: int
    # Handed to Temporal by a dispatcher, and not yet claimed.
    reserved: int

    def room(self, *, after_reserved: bool) -> int:
        room = self.max_concurrency - self.in_flight
        if self.rate_limit_per_minute:
            room = min(room, sends_bookable(self.rate_limit_per_minute, self.next_send_in))
        return max(0, room - self.reserved if after_reserved else room)

    def admit(self) -> float:
        """Takes a slot, and says how many seconds the send must wait for its turn."""
        self.in_flight += 1
        if not self.rate_limit_per_minute:
            return 0
        wait = max(self.next_send_in, 0)
        self.next_send_in = wait + send_interval(self.rate_limit_per_minute)
        return wait


@dataclass(slots=True, frozen=True)
class Demand:
    endpoint_id: str
    organization_id: str
    wanted: int
    idle: bool


class FairShare:
    """Round robin over organizations, and within each over its endpoints."""

    def __init__(self) -> None:
        self._last_turn: dict[str, int] = {}
        self._turns = count(1)

    def divide(self, demands: Iterable[Demand], room: int, spare: int) -> dict[str, int]:
        """Grants by endpoint. `spare` is for idle endpoints alone, one each, once `room` is gone.

        The spare lets a new event through while backlogs elsewhere fill all the room.
        """
        by_organization: dict[str, deque[Demand]] = defaultdict(deque)
        for demand in sorted(demands, key=lambda demand: self._turn_of(demand.endpoint_id)):
            by_organization[demand.organization_id].append(demand)
        self._forget_all_but(by_organization)
        rotation = deque(sorted(by_organization, key=self._turn_of))
        grants: dict[str, int] = {}
        while rotation and room + spare > 0:
            organization_id = rotation.popleft()
            waiting = by_organization[organization_id]
            while waiting:
                demand = waiting.popleft()
                granted = grants.get(demand.endpoint_id, 0)
                if granted < demand.wanted and (room > 0 or (demand.idle and not granted)):
                    grants[demand.endpoint_id] = granted + 1
                    room -= 1
                    turn = next(self._turns)
                    self._last_turn[organization_id] = self._last_turn[demand.endpoint_id] = turn
                    waiting.append(demand)
                    rotation.append(organization_id)
                    break
        return grants

    def _turn_of(self, id: str) -> int:
        return self._last_turn.get(id, 0)

    def _forget_all_but(self, by_organization: dict[str, deque[Demand]]) -> None:
        endpoints = (each.endpoint_id for group in by_organization.values() for each in group)
        self._last_turn = {id: self._turn_of(id) for id in (*by_organization, *endpoints)}
