"""An event, its body, and its fan-out into deliveries."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import lru_cache

import msgspec

from domain import jwe
from domain.clock import rfc3339
from domain.delivery import Delivery
from domain.ids import new_id
from domain.statuses import FailureReason

MAX_DATA_BYTES = 1024 * 1024
MAX_BATCH = 1000

_format_time = lru_cache(maxsize=8)(rfc3339)  # A batch shares one time.

# By delivery ID: why it failed, and for how many hours its payload was to be kept.
BornFailed = dict[str, tuple[FailureReason, int]]


@dataclass(slots=True)
class Draft:
    """What a publisher hands us. `data` is its JSON text, which we never parse."""

    organization_id: str
    type: str
    data: bytes = field(repr=False)
    idempotency_key: str | None = None


@dataclass(slots=True)
class Event:
    id: str
    organization_id: str
    type: str
    created_at: datetime
    idempotency_key: str | None
    deliveries: list[Delivery] = field(default_factory=list)
    # Set when a repeated idempotency key led to this event: how its first answer differed from
    # "every delivery is pending".
    first_answer: BornFailed | None = None

    def born_failed(self) -> BornFailed:
        """Those that failed as they were published, as long as none has been replayed since."""
        return {
            each.id: (each.failure_reason, _hours_kept(each))
            for each in self.deliveries
            if each.failure_reason and each.run == 1 and each.finished_at == each.created_at
        }

    def as_first_answered(self) -> "Event":
        """For a caller that may publish but not read, and so must learn nothing by repeating."""
        if self.first_answer is None:
            return self
        born = [_new_delivery(each.id, self, each.endpoint_id) for each in self.deliveries]
        for delivery in born:
            if delivery.id in self.first_answer:
                delivery.fail_at_birth(*self.first_answer[delivery.id])
        return replace(self, deliveries=born)


@dataclass(slots=True)
class Subscriber:
    """As much of an endpoint as publishing needs."""

    endpoint_id: str
    organization_id: str
    subscribed_event_types: list[str]
    enabled: bool
    encrypted: bool
    retention_hours: int
    key_id: str | None
    jwk: dict[str, str] | None


@dataclass(slots=True)
class Payload:
    id: str
    body: bytes = field(repr=False)
    holders: int = 1


def body_of(event_id: str, event_type: str, created_at: datetime, data: bytes) -> bytes:
    return b'{"id":"%b","type":%b,"created_at":"%b","data":%b}' % (
        event_id.encode(),
        msgspec.json.encode(event_type),
        _format_time(created_at).encode(),
        data,
    )


def fan_out(
    draft: Draft, subscribers: Iterable[Subscriber], now: datetime
) -> tuple[Event, list[Payload]]:
    """The event with a delivery per subscriber, and only the payloads those deliveries need."""
    event = Event(new_id("evt", now), draft.organization_id, draft.type, now, draft.idempotency_key)
    plain = Payload(event.id, body_of(event.id, event.type, now, draft.data), holders=0)
    payloads = []
    for subscriber in subscribers:
        delivery = _new_delivery(new_id("whd", now), event, subscriber.endpoint_id)
        event.deliveries.append(delivery)
        ciphertext = _encrypt(delivery, plain.body, subscriber) if subscriber.encrypted else None
        if not subscriber.enabled and not delivery.is_final:
            delivery.fail_at_birth("webhook_disabled", subscriber.retention_hours)
        if delivery.payload_id == plain.id:
            plain.holders += 1
        elif delivery.payload_id and ciphertext:
            payloads.append(Payload(delivery.id, ciphertext))
    return event, [*payloads, plain] if plain.holders else payloads


def _new_delivery(id: str, event: Event, endpoint_id: str) -> Delivery:
    return Delivery(
        id=id,
        organization_id=event.organization_id,
        event_id=event.id,
        event_type=event.type,
        endpoint_id=endpoint_id,
        created_at=event.created_at,
        payload_id=event.id,
        next_attempt_at=event.created_at,
    )


def _hours_kept(delivery: Delivery) -> int:
    until = delivery.payload_expires_at or delivery.created_at
    return (until - delivery.created_at) // timedelta(hours=1)


def _encrypt(delivery: Delivery, body: bytes, subscriber: Subscriber) -> bytes | None:
    """Gives the delivery a payload of its own, or fails it: there is no plain-text fallback."""
    if subscriber.key_id is None or subscriber.jwk is None:
        delivery.fail_at_birth("no_active_key", 0)
        return None
    try:
        delivery.payload_id = delivery.id
        return jwe.encrypt(body, subscriber.key_id, subscriber.jwk)
    except jwe.EncryptionFailed:
        delivery.fail_at_birth("jwe_creation_failed", 0)
        return None
