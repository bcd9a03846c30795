"""What a dispatcher hands out. In each *round* it surveys the backlog and takes a few from it."""

from dataclasses import dataclass

from domain.capacity import Capacity
from domain.delivery import Delivery
from domain.fair_share import Demand, FairShare, Grants
from domain.limits import Gate

# The *window* is how many slots a worker reserves at a time in the default mode. It is enough to
# keep Temporal busy, and so small that the queue stays in Postgres, where we choose who goes next.
WINDOW = 16
_DIRECT_ROUND_SIZE = 200


@dataclass(slots=True, frozen=True)
class Survey:
    # Each endpoint with a backlog, and its depth, counted no further than could be granted.
    waiting: list[tuple[Gate, int]]
    reserved_by_us: int


class Planner:
    def __init__(self, capacity: Capacity, direct: bool) -> None:
        self.capacity = capacity
        # The dispatcher makes first attempts itself, and leaves only retries to workflows.
        self.direct = direct
        self.round_size = _DIRECT_ROUND_SIZE if direct else WINDOW
        self._fair_share = FairShare()

    def grants(self, survey: Survey) -> Grants:
        demands = [
            Demand(
                gate.endpoint_id,
                gate.organization_id,
                wanted=min(depth, gate.room(after_reserved=True)),
                idle=gate.is_idle,
            )
            for gate, depth in survey.waiting
        ]
        # What we have reserved will soon be in flight, so it counts as spent.
        capacity, reserved = self.capacity, survey.reserved_by_us
        room = max(min(self.round_size, capacity.room) - reserved, 0)
        # Busy endpoints can fill the round as well as the worker. So a round has a spare of its
        # own for idle endpoints: up to one more window, within what the worker has left.
        room_and_spare = min(self.round_size + WINDOW, capacity.room + capacity.spare) - reserved
        return self._fair_share.divide(demands, room, spare=room_and_spare - room)

    def sends_directly(self, delivery: Delivery, temporal_is_up: bool) -> bool:
        # With Temporal down, retries left for it would fill the room that first attempts need.
        return self.direct and not (delivery.has_workflow and temporal_is_up)
