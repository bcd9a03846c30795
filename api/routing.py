"""What happens around every API route: authentication first, then text checks and the body."""

import time
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.requests import HTTPConnection

from api.context import state_of
from api.decoding import MIB, parse_json, read_utf8
from api.errors import error_response
from domain.errors import Invalid, SteadyhookError
from domain.text import check_text
from telemetry import metrics

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class _DecodedRequest(Request):
    """Shows FastAPI a JSON body, whatever `Content-Type` and charset it came with."""

    def __init__(self, request: Request, text: bytes) -> None:
        headers = [pair for pair in request.scope["headers"] if pair[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._text = text.strip()
        self._value = parse_json(text) if self._text else None

    async def body(self) -> bytes:
        return self._text

    async def json(self) -> Any:
        return self._value


class _GuardedRoute(APIRoute):
    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            # Before the body, so that nothing is buffered for a stranger.
            request.state.caller = await state_of(request).auth.caller(request)
            check_parameters(request)
            if self.body_field:
                request = _DecodedRequest(request, await read_utf8(request, MIB))
            return await handle(request)

        async def measured(request: Request) -> Response:
            started, status = time.perf_counter(), 500
            try:
                try:
                    response = await guarded(request)
                except (SteadyhookError, RequestValidationError) as error:
                    response = error_response(error)
                status = response.status_code
                return response
            finally:
                seconds = time.perf_counter() - started
                metrics.REQUEST_SECONDS.labels(self.name, status).observe(seconds)

        return measured


def check_parameters(connection: HTTPConnection) -> None:
    query = connection.query_params.multi_items() if connection.scope["query_string"] else []
    for name, value in (*connection.path_params.items(), *query):
        try:
            check_text(value)
        except ValueError as error:
            raise Invalid(name[:80], str(error)) from None


def api_router(tag: str) -> APIRouter:
    return APIRouter(route_class=_GuardedRoute, tags=[tag])
