"""Real loopback servers that play the endpoint."""

import asyncio
import inspect
import json
import time
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from aiohttp import web

from tests.support.waiting import eventually


@dataclass
class Received:
    target: str
    method: str
    headers: dict
    body: bytes
    at: float
    client_port: int
    # Unlike its port, no later connection has the same.
    connection: object
    client_certificate: dict | None

    @property
    def client_name(self):
        return self.client_certificate and self.client_certificate["subjectAltName"][0][1]

    @property
    def id(self):
        return self.headers["webhook-id"]

    def json(self):
        return json.loads(self.body)


class Receiver:
    """`answer` is a status, a list of them (the last repeats), or a function of the request."""

    def __init__(self, answer=200):
        self.answer = answer
        self.requests = []
        self.open_now = self.most_open = 0
        self.gate = asyncio.Event()
        self.gate.set()
        self.clock = time.monotonic

    async def start(self, host="127.0.0.1", port=0, tls=None):
        server = web.Server(self._handle, access_log=None)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, host, port, ssl_context=tls, backlog=2048).start()
        self.port = self._runner.addresses[0][1]
        self.url = f"http://127.0.0.1:{self.port}/in"
        return self

    async def stop(self):
        self.gate.set()
        await self._runner.cleanup()

    def hold(self):
        """Requests are received, but not answered until `release`."""
        self.gate.clear()

    def release(self):
        self.gate.set()

    async def wait_for(self, count, timeout=45):
        await eventually(lambda: len(self.requests) >= count, timeout)
        return self.requests[count - 1]

    async def _handle(self, request):
        self.open_now += 1
        self.most_open = max(self.most_open, self.open_now)
        try:
            port = request.transport.get_extra_info("peername")[1]
            peer = (port, request.protocol, request.transport.get_extra_info("peercert"))
            headers = {name.lower(): value for name, value in request.headers.items()}
            body = await request.content.read()
            received = Received(
                request.raw_path, request.method, headers, body, self.clock(), *peer
            )
            self.requests.append(received)
            await self.gate.wait()
            answer = self.answer
            if isinstance(answer, list):
                answer = answer.pop(0) if len(answer) > 1 else answer[0]
            if callable(answer):
                answer = answer(received)
            if inspect.isawaitable(answer):
                answer = await answer
            return web.Response(status=answer) if isinstance(answer, int) else answer
        finally:
            self.open_now -= 1


def reply(status, body=b"", **headers):
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return lambda _: web.Response(status=status, body=body, headers=named)


def echo(status):
    return lambda request: web.Response(status=status, body=request.body)


@asynccontextmanager
async def tcp_server(handle, tls=None, port=0):
    """Yields the port of a server that runs `handle(reader, writer)` for each connection."""
    tasks = []

    async def on_connect(reader, writer):
        tasks.append(asyncio.current_task())
        with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            await handle(reader, writer)
        writer.close()

    server = await asyncio.start_server(on_connect, "127.0.0.1", port, ssl=tls)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for task in tasks:
            task.cancel()


async def splice(reader, writer, port, seen=None, already_read=b""):
    """Forwards a connection to a loopback port, noting in `seen` what the client sent."""
    far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)

    far_writer.write(already_read)

    async def pump(source, sink, log):
        try:
            while chunk := await source.read(65536):
                if log is not None:
                    log.append(chunk)
                sink.write(chunk)
                await sink.drain()
        finally:
            sink.close()

    await asyncio.gather(pump(reader, far_writer, seen), pump(far_reader, writer, None))


async def read_head(reader):
    """A request's first line and its headers, for a receiver that writes its answers by hand."""
    line, *rest = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
    return line, {name.lower(): value for name, value in (each.split(": ", 1) for each in rest)}


async def read_request(reader):
    line, headers = await read_head(reader)
    await reader.readexactly(int(headers.get("content-length", 0)))
    return line, headers
