"""Who gets each event, and what storing it for them will cost.

A *cost* is counted in plain deliveries, so that one limit bounds both rows and bytes.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from operator import attrgetter

from domain.errors import Disruptive
from domain.event import Draft, Subscriber, payload_cost
from domain.matching import subscriptions_matching

# An organization with more subscribers than this gets transactions of its own.
MAX_SHARED_SUBSCRIBERS = 200
_MAX_SHARED_COST = 2000


class Audiences:
    def __init__(self, candidates: Iterable[Subscriber]) -> None:
        self._by_subscription: dict[tuple[str, str], list[Subscriber]] = defaultdict(list)
        self._by_topic: dict[tuple[str, str], list[Subscriber]] = {}
        for candidate in candidates:
            for subscription in candidate.subscribed_event_types:
                self._by_subscription[candidate.organization_id, subscription].append(candidate)

    def of(self, draft: Draft) -> list[Subscriber]:
        """In the order of their IDs."""
        topic = draft.organization_id, draft.type
        if topic not in self._by_topic:
            found = {
                subscriber.endpoint_id: subscriber
                for subscription in subscriptions_matching(draft.type)
                for subscriber in self._by_subscription.get((topic[0], subscription), ())
            }
            self._by_topic[topic] = sorted(found.values(), key=attrgetter("endpoint_id"))
        return self._by_topic[topic]

    def cost(self, draft: Draft) -> int:
        size = len(draft.data)
        return payload_cost(size) + sum(subscriber.cost(size) for subscriber in self.of(draft))


def check_shareable(costs: Iterable[tuple[str, int]]) -> None:
    """Raises `Disruptive` for the costliest organizations, until the rest would fit."""
    by_organization: Counter[str] = Counter()
    for organization_id, cost in costs:
        by_organization[organization_id] += cost
    total, culprits = by_organization.total(), set()
    for organization_id, cost in by_organization.most_common():
        if total <= _MAX_SHARED_COST:
            break
        culprits.add(organization_id)
        total -= cost
    if culprits:
        raise Disruptive(culprits)
