"""Dividing room among those who wait, so that a large backlog cannot crowd out a small one."""

from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

# By endpoint ID: how many deliveries a dispatcher may take from its backlog in this round.
Grants = dict[str, int]


@dataclass(slots=True, frozen=True)
class Demand:
    endpoint_id: str
    organization_id: str
    # How many of its waiting deliveries the endpoint has room for.
    wanted: int
    # It has no slot in use, so it may be served from the spare.
    idle: bool


class FairShare:
    """Serves organizations in turns, and within each its endpoints.

    A *turn* grants one delivery. Turns are numbered and remembered from round to round, and whoever
    had one longest ago goes next.
    """

    def __init__(self) -> None:
        self._last_turn: dict[str, int] = {}
        self._turns = count(1)

    def divide(self, demands: Iterable[Demand], room: int, spare: int) -> Grants:
        """Grants `room` to anyone, and then `spare` to idle endpoints alone, one delivery each."""
        by_organization: dict[str, deque[Demand]] = defaultdict(deque)
        for demand in sorted(demands, key=lambda demand: self._turn_of(demand.endpoint_id)):
            by_organization[demand.organization_id].append(demand)
        self._forget_all_but(by_organization)
        rotation = deque(sorted(by_organization, key=self._turn_of))
        grants: Grants = {}
        total = 0
        while rotation and total < room + spare:
            organization_id = rotation.popleft()
            waiting = by_organization[organization_id]
            while waiting:
                demand = waiting.popleft()
                granted = grants.get(demand.endpoint_id, 0)
                if granted < demand.wanted and (total < room or (demand.idle and not granted)):
                    grants[demand.endpoint_id] = granted + 1
                    total += 1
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
