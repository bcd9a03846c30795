"""An event, its body, and its fan-out into deliveries."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from typing import Literal

import msgspec

from domain import jwe
from domain.clock import rfc3339
from domain.delivery import Delivery
from domain.ids import new_id

MAX_DATA_BYTES = 1024 * 1024
MAX_BATCH = 1000

_format_time = lru_cache(maxsize=8)(rfc3339)  # A batch shares one time.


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
        delivery = Delivery(
            id=new_id("whd", now),
            organization_id=event.organization_id,
            event_id=event.id,
            event_type=event.type,
            endpoint_id=subscriber.endpoint_id,
            created_at=now,
            payload_id=plain.id,
            next_attempt_at=now,
        )
        event.deliveries.append(delivery)
        ciphertext = _encrypt(delivery, plain.body, subscriber) if subscriber.encrypted else None
        if not subscriber.enabled and not delivery.is_final:
            delivery.fail_as_disabled(subscriber.retention_hours, now)
        if delivery.payload_id == plain.id:
            plain.holders += 1
        elif delivery.payload_id and ciphertext:
            payloads.append(Payload(delivery.id, ciphertext))
    return event, [*payloads, plain] if plain.holders else payloads


def _encrypt(delivery: Delivery, body: bytes, subscriber: Subscriber) -> bytes | None:
    """Gives the delivery a payload of its own, or fails it: there is no plain-text fallback."""
    reason: Literal["no_active_key", "jwe_creation_failed"]
    if subscriber.key_id is None or subscriber.jwk is None:
        reason, delivery.last_error = "no_active_key", "The endpoint has no active key."
    else:
        try:
            delivery.payload_id = delivery.id
            return jwe.encrypt(body, subscriber.key_id, subscriber.jwk)
        except jwe.EncryptionFailed as error:
            reason, delivery.last_error = "jwe_creation_failed", error.message
    delivery.fail(reason, 0, delivery.created_at)
    delivery.payload_retention_reason = reason
    return None
