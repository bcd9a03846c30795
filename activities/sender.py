"""One HTTP attempt: sign, POST, and read the answer, under one deadline."""

import asyncio
import re
import time
from contextlib import suppress
from importlib.metadata import version
from typing import Self

import aiohttp
import httpx

from activities.failures import outcome_of
from activities.network import GuardedTransport, Lookup
from domain.attempt import DISABLED, Attempt, Message, Outcome
from domain.clock import Clock
from domain.endpoint import Credentials, Endpoint
from domain.settings import Settings
from domain.signing import signature_headers
from domain.text import printable
from domain.urls import MASK, Target, masked, parse_target

EXCERPT_BYTES = 4096
# The status line has decided by then, so a slow body is not worth holding a slot for.
_EXCERPT_SECONDS = 1.0
_REDIRECTS = (301, 302, 303, 307, 308)
_USER_AGENT = f"Steadyhook/{version('steadyhook')}"


class Sender:
    def __init__(self, settings: Settings, clock: Clock, lookup: Lookup) -> None:
        self._clock = clock
        proxy_url = settings.proxy_url.get_secret_value() if settings.proxy_url else None
        # No httpx client on top: it would add a cookie jar, and log each URL.
        self._transport = GuardedTransport(settings.guard(), lookup, settings.ca_file, proxy_url)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._transport.aclose()

    async def attempt(
        self, endpoint: Endpoint, credentials: Credentials, message: Message, run: int, number: int
    ) -> Attempt:
        started_at, started = self._clock(), time.monotonic()
        headers = {
            "Content-Type": "application/jose" if message.encrypted else "application/json",
            "User-Agent": _USER_AGENT,
            "X-Webhook-Event": message.event_type,
            **signature_headers(
                endpoint.signature_scheme,
                credentials.signing_secrets(started_at),
                message.id,
                int(started_at.timestamp()),
                message.body,
            ),
        }
        try:
            outcome = await self._exchange(endpoint, credentials, headers, message.body)
        except Exception as error:
            outcome = outcome_of(error, endpoint.timeout_seconds)
        return Attempt(run, number, started_at, round((time.monotonic() - started) * 1000), outcome)

    def refusal(self, run: int, number: int) -> Attempt:
        """The attempt that came due on a disabled endpoint. Nothing is sent."""
        return Attempt(run, number, self._clock(), 0, DISABLED)

    async def _exchange(
        self, endpoint: Endpoint, credentials: Credentials, ours: dict[str, str], body: bytes
    ) -> Outcome:
        deadline = asyncio.get_running_loop().time() + endpoint.timeout_seconds
        target = parse_target(credentials.url)
        theirs = _their_headers(target, credentials)
        hops_left = endpoint.max_redirects
        while True:
            request = httpx.Request("POST", target.url, headers=theirs | ours, content=body)
            async with asyncio.timeout_at(deadline):
                response = await self._transport.handle_async_request(request)
            outcome = _judge(response, await _read_excerpt(response, deadline))
            hop = _redirect_target(target, response) if hops_left else None
            if hop is None:
                return outcome
            if hop.origin != target.origin:
                theirs = {}
            target, hops_left = hop, hops_left - 1


def _their_headers(target: Target, credentials: Credentials) -> dict[str, str]:
    """A custom `Authorization` header wins over credentials in the URL."""
    if target.authorization and "authorization" not in map(str.lower, credentials.headers):
        return {"Authorization": target.authorization, **credentials.headers}
    return credentials.headers


async def _read_excerpt(response: httpx.Response, deadline: float) -> bytes:
    excerpt = b""
    deadline = min(deadline, asyncio.get_running_loop().time() + _EXCERPT_SECONDS)
    try:
        with suppress(
            TimeoutError, httpx.HTTPError, aiohttp.ClientError, aiohttp.http.HttpProcessingError
        ):
            async with asyncio.timeout_at(deadline):
                async for chunk in response.aiter_raw():
                    excerpt += chunk
                    if len(excerpt) >= EXCERPT_BYTES:
                        break
    finally:
        await response.aclose()
    return excerpt[:EXCERPT_BYTES]


def _judge(response: httpx.Response, excerpt: bytes) -> Outcome:
    status = response.status_code
    if response.is_success:
        return Outcome(status, excerpt=excerpt)
    error = f"The endpoint answered {status}."
    if status in _REDIRECTS and (location := response.headers.get("location")):
        # Errors are stored in the clear, and a redirect often repeats our URL's token.
        shown = re.sub(r"(?s)[?#].*", f"?{MASK}", masked(location))
        error += f" Its redirect was not followed. Location: {printable(shown)[:500]}"
    return Outcome(status, "http", error, excerpt, response.headers.get("retry-after"))


def _redirect_target(origin: Target, response: httpx.Response) -> Target | None:
    location = response.headers.get("location")
    if response.status_code not in _REDIRECTS or not location:
        return None
    try:
        return parse_target(str(origin.url.join(location)))
    except (ValueError, httpx.InvalidURL):
        return None
