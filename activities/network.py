"""The transport under httpx: pooled connections, each to an address that the guard allows."""

import asyncio
import socket
import ssl
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import aiohttp
import httpx
from aiohttp.abc import AbstractResolver, ResolveResult
from httpx_aiohttp import AiohttpTransport

from activities.framing import ForgivingConnector
from domain.errors import Misconfigured
from domain.guard import AddressGuard

Lookup = Callable[[str], Awaitable[list[str]]]

# Below the 5 s after which many servers close an idle connection, so we seldom race their close.
_KEEP_ALIVE_SECONDS = 4

# Lookups block. With the event loop's few threads, one dead name server would stall every host.
_LOOKUP_THREADS = ThreadPoolExecutor(256, thread_name_prefix="dns")


class AddressRefused(Exception):
    pass


async def system_lookup(host: str) -> list[str]:
    found = await asyncio.get_running_loop().run_in_executor(
        _LOOKUP_THREADS, socket.getaddrinfo, host, None, socket.AF_UNSPEC, socket.SOCK_STREAM
    )
    return list(dict.fromkeys(str(address[0]) for *_, address in found))


def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    context = httpx.create_ssl_context(trust_env=False)
    context.load_default_certs()
    if ca_file:
        try:
            context.load_verify_locations(ca_file)
        except ssl.SSLError:
            raise Misconfigured("STEADYHOOK_CA_FILE holds no PEM certificate.") from None
    return context


class _GuardedResolver(AbstractResolver):
    def __init__(self, guard: AddressGuard, lookup: Lookup) -> None:
        self._guard, self._lookup = guard, lookup

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        refusals = {ip: self._guard.refusal(ip_address(ip)) for ip in await self._lookup(host)}
        if refusals and all(refusals.values()):
            raise AddressRefused(next(iter(refusals.values())))
        return [
            ResolveResult(
                hostname=host,
                host=ip,
                port=port,
                family=socket.AF_INET6 if ":" in ip else socket.AF_INET,
                proto=0,
                flags=socket.AI_NUMERICHOST,
            )
            for ip, refusal in refusals.items()
            if refusal is None
        ]

    async def close(self) -> None:
        """It owns nothing."""


class GuardedTransport(AiohttpTransport):
    """Has no cookie jar, and reads no proxy from the environment."""

    def __init__(
        self, guard: AddressGuard, lookup: Lookup, ca_file: Path | None, proxy_url: str | None
    ) -> None:
        self._guard, self._lookup = guard, lookup
        self._tls = tls_context(ca_file)
        proxy = httpx.Proxy(proxy_url) if proxy_url else None
        super().__init__(verify=self._tls, trust_env=False, proxy=proxy, client=self._new_session)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        host = request.url.raw_host.decode()
        if refusal := self._guard.host_refusal(host):
            raise AddressRefused(refusal)
        if self.proxy:
            await self._judge_for_proxy(host)
        return await super().handle_async_request(request)

    async def _judge_for_proxy(self, host: str) -> None:
        """The proxy makes the connection, so all we can judge is our own answer for the name."""
        try:
            addresses = await self._lookup(host)
        except socket.gaierror:
            return  # Behind a proxy there is often no outside DNS.
        for address in addresses:
            if refusal := self._guard.refusal(ip_address(address)):
                raise AddressRefused(refusal)

    def _new_session(self) -> aiohttp.ClientSession:
        # With a proxy, every connection goes to the address that the operator chose.
        connector = ForgivingConnector(
            limit=0,
            ssl=self._tls,
            keepalive_timeout=_KEEP_ALIVE_SECONDS,
            resolver=None if self.proxy else _GuardedResolver(self._guard, self._lookup),
            socket_factory=None if self.proxy else self._open_socket,
        )
        return aiohttp.ClientSession(
            connector=connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            middlewares=[_drop_reason_phrase],
            max_field_size=65536,
        )

    def _open_socket(self, address_info: tuple[Any, ...]) -> socket.socket:
        """The last word: this is the address about to be connected to."""
        family, kind, protocol, _, address = address_info
        if refusal := self._guard.refusal(ip_address(address[0])):
            raise AddressRefused(refusal)
        return socket.socket(family, kind, protocol)


async def _drop_reason_phrase(
    request: aiohttp.ClientRequest, handler: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """The transport raises on a phrase that is not UTF-8, which would turn a 200 into a failure."""
    response = await handler(request)
    response.reason = None
    return response
