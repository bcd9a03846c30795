"""Receivers and proxies that answer from a script, and keep their own log."""

import asyncio
from dataclasses import dataclass
from itertools import pairwise

from hypothesis import strategies as st

from tests.support.receivers import read_head, splice

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"
STRAYS = [OK, OK * 2, b"HTTP/1.1 204 No Content\r\n\r\n", b"HTTP/1.1 200 OK\r\n", b"\r\n", b"x"]
FRAMINGS = {
    "length": lambda body: b"Content-Length: %d\r\n\r\n%b" % (len(body), body),
    "length of 0": lambda body: b"Content-Length: 0\r\n\r\n" + body,
    "length too long": lambda body: b"Content-Length: 999\r\n\r\n" + body,
    "chunked": lambda body: b"Transfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n" + body,
    "bad chunk": lambda body: b"Transfer-Encoding: chunked\r\n\r\n" + body,
    "both": lambda body: b"Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
    "no colon": lambda body: b"oops\r\nContent-Length: 0\r\n\r\n" + body,
    "says close": lambda body: b"Connection: close\r\nContent-Length: 0\r\n\r\n" + body,
    "until close": lambda body: b"\r\n" + body,
}
_ENDED_BY_CLOSING = ("length too long", "bad chunk", "until close")


@dataclass(frozen=True)
class Step:
    """What a receiver does about one request."""

    interim: bytes
    status: int
    framing: str
    body: bytes
    # Answers on seeing the head, and reads the body afterwards.
    early: bool
    splits: list[int]
    # Closes after this many bytes.
    cut: int | None
    # Written right behind the answer, and once the sender has finished with it.
    extra: bytes
    late: bytes

    @property
    def status_line(self):
        return self.interim + b"HTTP/1.1 %d Status\r\n" % self.status

    @property
    def wire(self):
        return (self.status_line + FRAMINGS[self.framing](self.body) + self.extra)[: self.cut]

    @property
    def closes(self):
        return self.cut is not None or self.framing in _ENDED_BY_CLOSING


def _rarely(values):
    return st.sampled_from([b""] * 3 * len(values) + values)


steps = st.builds(
    Step,
    interim=_rarely([b"HTTP/1.1 100 Continue\r\n\r\n", b"HTTP/1.1 103 Hints\r\nA: b\r\n\r\n"]),
    status=st.sampled_from([500, 200, 200, 202, 204, 304, 302, 404, 503, 101]),
    framing=st.sampled_from(["length"] * 12 + list(FRAMINGS)),
    body=st.sampled_from([b"", b"", b"done", OK]),
    early=st.booleans(),
    splits=st.lists(st.integers(1, 90), max_size=3),
    cut=st.sampled_from([None] * 60 + list(range(0, 60, 3))),
    extra=_rarely(STRAYS),
    late=st.sampled_from([b""] * 6 + STRAYS),
)
# What a proxy says to CONNECT, and whether it then opens the tunnel.
tunnel_answers = st.tuples(
    st.sampled_from(
        [
            b"HTTP/1.1 200 Connection established\r\n\r\n",
            b"HTTP/1.0 200 OK\r\n\r\n",
            b"HTTP/1.1 204 No Content\r\n\r\n",
            OK,
            b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\nTransfer-Encoding: chunked\r\n\r\n",
            b"HTTP/1.1 200 OK\r\nContent-Length: 7\r\n\r\n",
            b"HTTP/1.1 200 OK\r\nno colon\r\n\r\n",
        ]
    ),
    st.sampled_from([True] * 5 + [False]),
)


class OddReceiver:
    def __init__(self, greeting):
        self.greeting, self.step = greeting, None
        self.received, self.answered, self.connections_used = [], {}, set()
        self.is_idle = asyncio.Event()
        self.is_idle.set()
        self._writer = None

    async def serve(self, reader, writer):
        writer.write(self.greeting)
        while True:
            _, headers = await read_head(reader)
            self.is_idle.clear()
            try:
                if await self._answer(headers, reader, writer):
                    writer.close()
                    return
            finally:
                self.is_idle.set()

    async def _answer(self, headers, reader, writer):
        step, id, self._writer = self.step, headers["webhook-id"], writer
        self.received.append(id)
        self.connections_used.add(writer)
        unread = int(headers["content-length"])
        if not step.early:
            unread -= len(await reader.readexactly(unread))
        if step.wire.startswith(step.status_line):
            self.answered[id] = step.status
        edges = [0, *sorted(step.splits), None]
        for start, end in pairwise(edges):
            if not writer.is_closing():
                writer.write(step.wire[start:end])
            await asyncio.sleep(0.002)
        await reader.readexactly(unread)
        return step.closes

    def write_late(self):
        if self._writer and not self._writer.is_closing():
            self._writer.write(self.step.late)


class OddProxy:
    def __init__(self):
        self.port_behind = self.tunnel_answer = None

    async def serve(self, reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        if b".invalid" in head:
            writer.write(b"HTTP/1.1 502 No such host\r\nContent-Length: 0\r\n\r\n")
        elif not head.startswith(b"CONNECT"):
            await splice(reader, writer, self.port_behind, already_read=head)
        else:
            answer, opens = self.tunnel_answer
            writer.write(answer if opens else answer + OK)
            if opens:
                await splice(reader, writer, self.port_behind)
