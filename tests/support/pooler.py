"""PgBouncer in transaction mode, in front of a test's database."""

import os
import shutil
from urllib.parse import urlsplit

import pytest

from cli.embedded.child import free_port
from tests.support.processes import Process

_PROGRAM = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
_CONFIGURATION = """
[databases]
* = host=127.0.0.1 port={server.port} user={server.username} password={server.password}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = {size}
"""

needs_pgbouncer = pytest.mark.skipif(not _PROGRAM, reason="pgbouncer is not installed")


async def pooled_url(stack, folder, default_pool_size=20):
    server, port = urlsplit(stack.settings["database_url"]), free_port()
    (folder / "pgbouncer.ini").write_text(
        _CONFIGURATION.format(server=server, port=port, size=default_pool_size)
    )
    as_user = ("--user", "nobody") if os.geteuid() == 0 else ()
    pooler = Process(folder, {}, _PROGRAM, *as_user, "pgbouncer.ini")
    await stack.enter_context(pooler).says("process up")
    return server.geturl().replace(f":{server.port}/", f":{port}/")
