"""The API and workers in the test's own process, over real Postgres, Temporal and sockets."""

import socket
from contextlib import AsyncExitStack
from datetime import timedelta

import asyncpg

from api.app import create_app
from api.plumbing.server import listen, serving
from domain.clock import system_clock, whole_milliseconds
from domain.settings import Settings
from tests.support.client import Client
from tests.support.waiting import eventually
from wiring import open_services
from worker import Worker


class MovableClock:
    def __init__(self):
        self.offset = timedelta(0)
        self._stopped_at = None

    def __call__(self):
        return whole_milliseconds((self._stopped_at or system_clock()) + self.offset)

    def stop(self):
        """From now on only `advance` moves it."""
        self._stopped_at = system_clock()

    def advance(self, **duration):
        self.offset += timedelta(**duration)


class Names(dict):
    """The injected resolver. No test asks real DNS, and a name it lacks does not exist."""

    async def __call__(self, host):
        answer = self.get(host)
        if answer is None:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return answer() if callable(answer) else answer


class Stack(AsyncExitStack):
    def __init__(self, settings):
        super().__init__()
        self.settings = settings
        self.clock = MovableClock()
        self.names = Names()

    async def start(self, worker=True, **overrides):
        self.settings = self.settings | overrides
        self.services = await self.new_services()
        self.app = create_app(self.services)
        listener = self.enter_context(listen("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        self.worker = Worker(self.services)
        if worker:
            await self.run(self.worker, self.services)
        await self.enter_async_context(serving(self.app, listener))
        self.api = await self.client()
        return self.api

    async def new_services(self):
        settings = Settings(_env_file=None, **self.settings)
        return await self.enter_async_context(open_services(settings, self.clock, self.names))

    async def add_worker(self):
        """It shares nothing with the others but Postgres and Temporal."""
        services = await self.new_services()
        await self.run(Worker(services), services)

    async def run(self, worker, services):
        await self.enter_async_context(worker.running())
        await eventually(lambda: services.workflows.reachable)

    async def client(self, *arguments, **options):
        return await self.enter_async_context(Client(self.url, *arguments, **options))

    async def organization(self, name="Acme", **options):
        """Returns a client with a `manage` key of a new organization."""
        organization = await self.api.create("/v1/organizations", name=name, **options)
        admin = await self.client(organization_id=organization["id"])
        key = await admin.create("/v1/api-keys", name="all", scopes=["manage"])
        client = await self.client(key["key"])
        client.organization_id, client.key = organization["id"], key["key"]
        return client

    async def portal(self, owner, **options):
        """Returns a client with a portal token of `owner`'s organization."""
        session = await owner.create("/v1/portal-sessions", **options)
        client = await self.client(session["token"])
        client.session = session
        return client

    async def temporal(self):
        async with self.services.temporal.client() as client:
            return client

    async def workflow(self, id):
        return (await self.temporal()).get_workflow_handle(id)

    async def sql(self, query, *arguments):
        return await sql(self.settings["database_url"], query, *arguments)

    async def dump(self):
        """Every row of every table as text, with binary values in hex."""
        tables = await self.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        query = " UNION ALL ".join(f"SELECT {name}::text FROM {name}" for (name,) in tables)
        return "\n".join(row for (row,) in await self.sql(query))

    async def sweep(self):
        await self.worker.maintenance.sweep()


async def sql(url, query, *arguments):
    connection = await asyncpg.connect(url)
    try:
        return await connection.fetch(query, *arguments)
    finally:
        await connection.close()
