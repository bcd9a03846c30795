"""An application's database with an outbox, and relays as separate processes."""

import json
import re
from contextlib import asynccontextmanager

import asyncpg
import httpx

from store.outbox.rows import schema
from tests.support.processes import STEADYHOOK, Process
from tests.support.stack import sql
from tests.support.waiting import eventually


class Application:
    def __init__(self, url):
        self.url = url

    @asynccontextmanager
    async def connection(self):
        connection = await asyncpg.connect(self.url)
        try:
            yield connection
        finally:
            connection.terminate()

    async def execute(self, script):
        async with self.connection() as connection:
            await connection.execute(script)

    async def create_outbox(self):
        await self.execute(schema())

    async def insert(self, data="{}", organization="default", type="invoice.paid", on=None, **more):
        """Returns the row's ID. `on` is a connection whose transaction it joins."""
        row = {"organization": organization, "type": type, "data": data, **more}
        values = ", ".join(f"${number + 1}" for number in range(len(row)))
        query = f"INSERT INTO steadyhook_outbox ({', '.join(row)}) VALUES ({values}) RETURNING id"
        rows = await (on.fetch(query, *row.values()) if on else sql(self.url, query, *row.values()))
        return rows[0][0]

    async def fill(self, count, organization="default", data="n::text"):
        """`data` is an SQL expression of the row's number, `n`."""
        await sql(
            self.url,
            "INSERT INTO steadyhook_outbox (organization, type, data)"
            f" SELECT $1, 'invoice.paid', {data} FROM generate_series(1, $2) AS n",
            *(organization, count),
        )

    async def errors(self):
        """Of every row that is left, by its ID."""
        return dict(await sql(self.url, "SELECT id, error FROM steadyhook_outbox ORDER BY id"))

    async def drained(self, timeout=90):
        """Waits until no row is waiting, and returns the errors of those that were set aside."""

        async def none_waits():
            return all((await self.errors()).values())

        await eventually(none_waits, timeout)
        return await self.errors()


class RelayProcess(Process):
    def __init__(self, folder, database_url, api_url, key, *flags):
        command = (STEADYHOOK, "outbox", "relay", "--database-url", database_url, *flags)
        super().__init__(folder, {"url": api_url, "api_key": key}, *command)

    def logged(self, message):
        lines = [json.loads(line) for line in self.output.split("\n")[:-1]]
        return [line for line in lines if line["message"] == message]


async def scraped(port):
    async with httpx.AsyncClient(trust_env=False, verify=False) as scraper:
        text = (await scraper.get(f"http://127.0.0.1:{port}/metrics")).text
    return {name: float(value) for name, value in re.findall(r"(?m)^steadyhook_(\S+) (.*)", text)}


async def drain(relay):
    while await relay.move_rows():
        pass
