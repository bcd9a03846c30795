"""An empty database in which to try an application, for `steadyhook dev`."""

from contextlib import suppress

import asyncpg

from store.connecting import Server


async def create_database(server_url: str, name: str) -> None:
    connection = await Server(server_url, "the embedded Postgres").connect()
    try:
        with suppress(asyncpg.DuplicateDatabaseError):
            await connection.execute(f'CREATE DATABASE "{name}"')
    finally:
        await connection.close()
