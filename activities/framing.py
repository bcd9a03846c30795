"""Lets the status line decide, even when the rest of an answer is not valid HTTP.

Receivers do send a wrong `Content-Length`, or a 204 with a body. aiohttp's parser then drops the
status it has read, and we would send again a webhook that was accepted.
"""

import asyncio
import re
from functools import partial
from typing import Any

import aiohttp
from aiohttp.client_proto import ResponseHandler
from aiohttp.http import HttpProcessingError

_HEAD_BYTES = 2048
_FINAL_STATUS = re.compile(rb"(?s)(?:HTTP/1\.\d 1\d\d.*?\n\r?\n)*+HTTP/1\.\d ([2-5]\d\d)\s")


class MalformedAnswer(HttpProcessingError):
    def __init__(self, status: int) -> None:
        super().__init__(code=status, message="Malformed after its status line")


class _StatusKeeper(ResponseHandler):
    _head = b""

    def set_response_params(self, **parameters: Any) -> None:
        self._head = b""
        super().set_response_params(**parameters)

    def data_received(self, data: bytes) -> None:
        self._head += data[: _HEAD_BYTES - len(self._head)]
        super().data_received(data)

    def set_exception(self, exc: Any, *cause: Any, **named: Any) -> None:
        if isinstance(exc, HttpProcessingError) and (status := _FINAL_STATUS.match(self._head)):
            exc = MalformedAnswer(int(status[1]))
        super().set_exception(exc, *cause, **named)


class ForgivingConnector(aiohttp.TCPConnector):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # aiohttp has no public way to choose the protocol. The delivery tests pin this one.
        protocol: type[ResponseHandler] = _StatusKeeper
        self._factory = partial(protocol, loop=asyncio.get_running_loop())
