"""A bare FastAPI route that inserts one row with asyncpg."""

import asyncio
import os
import sys

import asyncpg
from fastapi import FastAPI, Request

from api.plumbing.server import listen, serving
from telemetry.process import run_process

app = FastAPI()


@app.post("/rows", status_code=202)
async def insert(request: Request) -> dict[str, int]:
    query = "INSERT INTO bare (body) VALUES ($1) RETURNING id"
    return {"id": await app.state.pool.fetchval(query, await request.body())}


async def no_reset(_: asyncpg.Connection) -> None:
    """Saves the pool's extra round trip, as Steadyhook does."""


async def main(stop: asyncio.Event) -> None:
    url = os.environ["STEADYHOOK_DATABASE_URL"]
    app.state.pool = await asyncpg.create_pool(url, min_size=16, max_size=16, reset=no_reset)
    await app.state.pool.execute("CREATE TABLE bare (id bigserial PRIMARY KEY, body bytea)")
    async with serving(app, listen("127.0.0.1", int(sys.argv[1]))):
        print("ready", flush=True)
        await stop.wait()


if __name__ == "__main__":
    run_process("error", main)
