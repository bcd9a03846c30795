"""Which page of a list is wanted, and what the list is narrowed to."""

from dataclasses import dataclass
from datetime import datetime

from domain.alerts import Kind
from domain.statuses import Status


@dataclass(frozen=True)
class Page:
    """Newest first. Lists return one row past `limit`, to show that there are more."""

    limit: int
    after: str | None = None

    @property
    def below(self) -> str:
        return self.after or "~"  # Sorts after every ID.

    @property
    def fetch(self) -> int:
        return self.limit + 1


@dataclass(frozen=True)
class DeliveryFilter:
    status: Status | None = None
    endpoint_id: str | None = None
    event_id: str | None = None
    created_from: datetime | None = None
    created_to: datetime | None = None
    # These three are of its event.
    tag: str | None = None
    event_type: str | None = None
    idempotency_key: str | None = None


@dataclass(frozen=True)
class EventFilter:
    type: str | None = None
    created_from: datetime | None = None
    created_to: datetime | None = None
    tag: str | None = None
    idempotency_key: str | None = None


@dataclass(frozen=True)
class NotificationFilter:
    member_id: str | None = None
    kind: Kind | None = None
    unread: bool | None = None
