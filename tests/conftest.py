import asyncio
import gc
import os
import ssl
import uuid
from datetime import UTC, datetime

import pytest
import trustme
import uvloop
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis_settings

from cli.client import Api
from cli.relay.relay import Relay
from store.outbox.table import OutboxTable
from tests.support.client import ADMIN_KEY
from tests.support.outbox import Application
from tests.support.receivers import Receiver
from tests.support.servers import Servers
from tests.support.stack import Stack, sql

hypothesis_settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
hypothesis_settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith(("STEADYHOOK_", "OTEL_"))]:
    del os.environ[name]


def pytest_collection_finish():
    # As a real worker does. A collection that walks every import stalls workflows and receivers.
    gc.freeze()


def pytest_asyncio_loop_factories(config, item):
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture(scope="session")
def servers():
    servers = Servers("fsync=off")
    try:
        asyncio.run(servers.start())
        asyncio.run(servers.make_connecting_cheap())
        yield servers
    finally:
        asyncio.run(servers.stop())


@pytest.fixture
async def settings(servers):
    # Half a day away, so that the schedule never fires during a test.
    quiet_hour = (datetime.now(UTC).hour + 12) % 24
    name = f"test_{uuid.uuid4().hex}"
    yield await servers.fresh(name) | {"summary_hour_utc": quiet_hour}
    await servers.drop(name)


@pytest.fixture
async def stack(settings):
    """Not yet started, so that a test can choose its settings."""
    async with Stack(settings) as stack:
        yield stack


@pytest.fixture
async def api(stack):
    return await stack.start()


@pytest.fixture
async def idle_api(stack):
    """No worker runs, so nothing is sent."""
    return await stack.start(worker=False)


@pytest.fixture(params=["workflow", "direct"])
def mode(request, settings):
    settings["first_attempt"] = request.param
    return request.param


@pytest.fixture
async def new_receiver(stack):
    """Depends on `stack` so as to close first: a held request would delay the worker's end."""
    receivers = []

    async def start(answer=200, **options):
        receivers.append(await Receiver(answer).start(**options))
        return receivers[-1]

    yield start
    for receiver in receivers:
        await receiver.stop()


@pytest.fixture
def tls(settings, tmp_path):
    """A server's context for `shop.test` and loopback, from a CA that the installation trusts."""
    ca, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    ca.issue_cert("shop.test", "127.0.0.1").configure_cert(context)
    ca.cert_pem.write_to_path(tmp_path / "trusted.pem")
    settings["ca_file"] = tmp_path / "trusted.pem"
    return context


@pytest.fixture
async def receiver(new_receiver):
    return await new_receiver()


@pytest.fixture
async def application(servers, request):
    """Its parameter, if it has one, is the database's encoding."""
    name, encoding = f"app_{uuid.uuid4().hex}", getattr(request, "param", "UTF8")
    create = f"CREATE DATABASE {name} TEMPLATE template0 ENCODING '{encoding}'"
    await sql(servers.postgres.url(), create)
    application = Application(servers.postgres.url(name))
    await application.create_outbox()
    yield application
    await servers.drop(name)


@pytest.fixture
def new_relay(application, stack):
    """Makes a relay in the test's own process, which moves rows only when it is told to."""

    async def make(api_url=None, takes_turns=True):
        table = OutboxTable(application.url, "--database-url")
        stack.callback(table.close)
        api = await stack.enter_async_context(Api(api_url or stack.url, ADMIN_KEY))
        return Relay(table, api, takes_turns=takes_turns)

    return make
