"""Hints between processes, over LISTEN and NOTIFY. Everything that listens also polls or re-reads.

They are sent after the commit and in bunches, because a NOTIFY inside a transaction makes all
such transactions commit one at a time.
"""

import asyncio
import logging
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import asyncpg

from domain.errors import SteadyhookError
from store.connecting import Server

log = logging.getLogger(__name__)

_WORK, _CHANGES = "steadyhook_work", "steadyhook_changes"
_IDS_PER_NOTIFY = 200  # Fits NOTIFY's 8,000 bytes.
_MAX_UNSENT_IDS = 50_000
_PAUSE_SECONDS = 0.02
_TIMEOUT_SECONDS = 5.0

Watcher = Callable[[list[str]], None]


@dataclass(slots=True)
class News:
    backlog: bool = False
    outbox: bool = False
    # (organization ID, delivery ID)
    changed: list[tuple[str, str]] = field(default_factory=list)


class Bus:
    def __init__(self, server: Server) -> None:
        self.backlog_ready = asyncio.Event()
        self.outbox_ready = asyncio.Event()
        self._server = server
        self._sender = secrets.token_hex(4)
        self._unsent = News()
        self._has_unsent = asyncio.Event()
        self._watchers: dict[str, set[Watcher]] = defaultdict(set)

    def announce(self, news: News) -> None:
        self._ring(news.backlog, news.outbox)
        if news.backlog or news.outbox or news.changed:
            self._unsent.backlog |= news.backlog
            self._unsent.outbox |= news.outbox
            if len(self._unsent.changed) < _MAX_UNSENT_IDS:
                self._unsent.changed += news.changed
            self._has_unsent.set()

    @contextmanager
    def watching(self, organization_id: str, watcher: Watcher) -> Iterator[None]:
        """Calls `watcher` with the IDs of that organization's deliveries as they change."""
        self._watchers[organization_id].add(watcher)
        try:
            yield
        finally:
            self._watchers[organization_id].discard(watcher)
            if not self._watchers[organization_id]:
                del self._watchers[organization_id]

    async def run(self) -> None:
        while True:
            try:
                await self._serve_one_connection()
            except (
                SteadyhookError,
                OSError,
                asyncpg.PostgresError,
                asyncpg.InterfaceError,
            ) as error:
                log.debug("bus reconnecting", extra={"cause": type(error).__name__})
            except asyncpg.InternalClientError:
                log.debug("bus reconnecting", exc_info=True)
            await asyncio.sleep(0.5)

    async def _serve_one_connection(self) -> None:
        connection = await self._server.connect(
            command_timeout=_TIMEOUT_SECONDS,
            statement_cache_size=0,
        )
        try:
            connection.add_termination_listener(lambda _: self._has_unsent.set())
            await connection.add_listener(_WORK, self._on_work)
            await connection.add_listener(_CHANGES, self._on_changes)
            while True:
                # An empty send now and then finds a connection that died silently.
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TIMEOUT_SECONDS):
                        await self._has_unsent.wait()
                self._has_unsent.clear()
                news, self._unsent = self._unsent, News()
                messages = list(self._messages(news))
                await connection.execute(
                    "SELECT pg_notify(channel, body) FROM unnest($1::text[], $2::text[])"
                    " AS message(channel, body)",
                    [channel for channel, _ in messages],
                    [body for _, body in messages],
                )
                await asyncio.sleep(_PAUSE_SECONDS)
        finally:
            connection.terminate()

    def _messages(self, news: News) -> Iterator[tuple[str, str]]:
        if news.backlog or news.outbox:
            yield _WORK, f"{self._sender} {news.backlog:d} {news.outbox:d}"
        by_organization: dict[str, list[str]] = defaultdict(list)
        for organization_id, delivery_id in dict.fromkeys(news.changed):
            by_organization[organization_id].append(delivery_id)
        for organization_id, ids in by_organization.items():
            for start in range(0, len(ids), _IDS_PER_NOTIFY):
                yield _CHANGES, " ".join([organization_id, *ids[start : start + _IDS_PER_NOTIFY]])

    def _ring(self, backlog: bool, outbox: bool) -> None:
        if backlog:
            self.backlog_ready.set()
        if outbox:
            self.outbox_ready.set()

    def _on_work(self, _connection: Any, _pid: int, _channel: str, body: object) -> None:
        sender, backlog, outbox = str(body).split()
        if sender != self._sender:
            self._ring(backlog == "1", outbox == "1")

    def _on_changes(self, _connection: Any, _pid: int, _channel: str, body: object) -> None:
        organization_id, _, ids = str(body).partition(" ")
        for watcher in self._watchers.get(organization_id, ()):
            watcher(ids.split())
