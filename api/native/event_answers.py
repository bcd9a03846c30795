"""Answering with events, whose deliveries may be far too many to hold in memory."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from typing import TypeVar, cast

from fastapi import Request
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, TypeAdapter

from api.native.schemas.deliveries import Delivery, Event
from api.plumbing.auth import authenticate
from api.plumbing.envelope import One
from api.plumbing.state import state_of
from domain import event as domain
from domain.delivery import Delivery as StoredDelivery
from operations import events
from operations.authorization import Tenant

Answer = TypeVar("Answer", bound=BaseModel)

# No text can look like this, because a quote inside a JSON string is escaped.
_EMPTY, _OPENING = b'"deliveries":[]', b'"deliveries":['
_CHUNK_BYTES = 256 * 1024
# FastAPI validates an answer again unless it has exactly the declared type.
_OneEvent = One[Event]
_to_json = TypeAdapter(list[Delivery]).dump_json


def only_one(shown: list[Event]) -> One[Event]:
    return _OneEvent(data=shown[0])


def answer(
    request: Request,
    tenant: Tenant,
    found: Sequence[domain.Event],
    envelope: Callable[[list[Event]], Answer],
    *,
    with_deliveries: bool,
) -> Answer:
    """`envelope` puts the events, in order, into the route's answer.

    If any is too wide to have been loaded, the same JSON is streamed.
    """
    if not with_deliveries:
        return envelope([Event.of(event, None) for event in found])
    if all(event.is_loaded for event in found):
        return envelope([Event.of(event, event.deliveries) for event in found])
    frame = envelope([Event.of(event, []) for event in found]).model_dump_json().encode()
    body = _in_chunks(_filled(request, tenant, found, frame.split(_EMPTY)))
    status = request.scope["route"].status_code or 200
    # FastAPI sends a response as it is, and the route's type still describes it.
    return cast(Answer, StreamingResponse(body, status, media_type="application/json"))


async def _filled(
    request: Request, tenant: Tenant, found: Sequence[domain.Event], between: list[bytes]
) -> AsyncIterator[bytes]:
    yield between[0]
    for event, following in zip(found, between[1:], strict=False):
        yield _OPENING
        if event.is_loaded:
            yield _items(event, event.deliveries)
        else:
            after: str | None = ""
            while after is not None:
                items, last = await _next_items(request, tenant, event, after)
                yield b"," + items if after and items else items
                after = last
        yield b"]" + following


async def _next_items(
    request: Request, tenant: Tenant, event: domain.Event, after: str
) -> tuple[bytes, str | None]:
    """Also says where to go on, unless that was all."""
    if after:
        # A slow reader must not outlast its key. The broken stream shows that it is cut.
        await authenticate(request)
    async with state_of(request).rendering.holding(tenant.organization_id):
        part = await events.next_deliveries(tenant, event, after)
        started = time.perf_counter()
        items = _items(event, part)
        # Resting for as long again keeps one organization to less than half of the process.
        await asyncio.sleep(time.perf_counter() - started)
    return items, part[-1].id if len(part) == events.DELIVERIES_AT_ONCE else None


def _items(event: domain.Event, deliveries: Sequence[StoredDelivery]) -> bytes:
    return _to_json([Delivery.model_validate(event.as_shown(each)) for each in deliveries])[1:-1]


async def _in_chunks(pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    chunk = bytearray()
    async for piece in pieces:
        chunk += piece
        if len(chunk) >= _CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
            await asyncio.sleep(0)
    yield bytes(chunk)
