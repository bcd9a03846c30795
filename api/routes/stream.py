"""Deliveries as they change, over a WebSocket.

Each client keeps only the IDs it has yet to be sent, and reads those rows when it is ready. So a
stalled client costs a bounded set, and holds nothing that anyone else needs.
"""

import asyncio
from contextlib import suppress
from itertools import islice

from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status

from api.context import Tenant, state_of, tenant_of
from api.errors import error_response
from api.routing import check_parameters
from api.schemas.deliveries import Delivery
from domain.errors import SteadyhookError, Unauthorized, Unavailable
from store import deliveries

router = APIRouter()

_MAX_BEHIND = 20_000
_ROWS_AT_ONCE = 200
_SEND_SECONDS = 10
_REAUTHENTICATE_SECONDS = 2


class _FellBehind(Exception):
    pass


class _Changes:
    def __init__(self) -> None:
        self._ids: dict[str, None] = {}
        self._arrived = asyncio.Event()

    def add(self, ids: list[str]) -> None:
        if len(self._ids) <= _MAX_BEHIND:
            self._ids.update(dict.fromkeys(ids))
        self._arrived.set()

    async def take(self) -> list[str]:
        while not self._ids:
            self._arrived.clear()
            await self._arrived.wait()
        if len(self._ids) > _MAX_BEHIND:
            raise _FellBehind
        ids = list(islice(self._ids, _ROWS_AT_ONCE))
        for id in ids:
            del self._ids[id]
        return ids


@router.websocket("/stream")
async def stream_deliveries(socket: WebSocket) -> None:
    try:
        socket.state.caller = await state_of(socket).auth.caller(socket)
        check_parameters(socket)
        tenant = await tenant_of(socket, "read", socket.query_params.get("organization_id"))
    except SteadyhookError as error:
        await socket.send_denial_response(error_response(error))
        return
    changes = _Changes()
    with tenant.database.bus.watching(tenant.organization_id, changes.add):
        await socket.accept()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(_send_changes(socket, tenant, changes))
                tasks.create_task(_stay_authenticated(socket))
                tasks.create_task(_await_goodbye(socket))
        except* WebSocketDisconnect:
            pass
        except* Unauthorized:
            await _close(socket, status.WS_1008_POLICY_VIOLATION, "The key is no longer valid.")
        except* (_FellBehind, TimeoutError, Unavailable):
            await _close(socket, status.WS_1013_TRY_AGAIN_LATER, "Changes were missed.")


async def _send_changes(socket: WebSocket, tenant: Tenant, changes: _Changes) -> None:
    while True:
        ids = await changes.take()
        async with tenant.database.transaction() as tx:
            changed = await deliveries.get_many(tx, tenant.organization_id, ids)
        async with asyncio.timeout(_SEND_SECONDS):
            for delivery in changed:
                await socket.send_text(Delivery.model_validate(delivery).model_dump_json())


async def _stay_authenticated(socket: WebSocket) -> None:
    while True:
        await asyncio.sleep(_REAUTHENTICATE_SECONDS)
        await state_of(socket).auth.caller(socket)


async def _await_goodbye(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass
    raise WebSocketDisconnect


async def _close(socket: WebSocket, code: int, reason: str) -> None:
    with suppress(TimeoutError, WebSocketDisconnect, RuntimeError):
        async with asyncio.timeout(1):
            await socket.close(code, reason)
