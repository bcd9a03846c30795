"""A small billing product that offers its customers webhooks. docs/guide.md walks through it.

It needs DATABASE_URL, STEADYHOOK_URL and STEADYHOOK_ADMIN_KEY. It has no sign-in, so anyone who can
reach it can act as any customer.

    uvicorn examples.billing:app --port 8080
"""

import json
import os
import subprocess
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from html import escape
from typing import Annotated, Any

import asyncpg
import httpx
from fastapi import Body, FastAPI, HTTPException, Path, Request
from fastapi.responses import HTMLResponse, JSONResponse
from pydantic import BaseModel, EmailStr, Field

TABLES = """
    CREATE TABLE IF NOT EXISTS customers (id text PRIMARY KEY, name text NOT NULL);
    CREATE TABLE IF NOT EXISTS invoices (
        id serial PRIMARY KEY,
        customer text NOT NULL REFERENCES customers,
        amount integer NOT NULL,
        paid boolean NOT NULL DEFAULT false
    );
"""
EVENT_TYPES = {
    "invoice.created": "An invoice was issued.",
    "invoice.paid": "An invoice was paid in full.",
}
INVOICE_SCHEMA = {
    "type": "object",
    "required": ["invoice", "amount"],
    "properties": {"invoice": {"type": "string"}, "amount": {"type": "integer"}},
}
ALERTS = {
    "endpoint_failing": "One of your endpoints has begun to fail.",
    "endpoint_recovered": "An endpoint that was failing works again.",
    "endpoint_disabled": "One of your endpoints was disabled.",
    "delivery_failed": "A webhook could not be delivered.",
}
CUSTOMER_ID = r"^cus_[a-z0-9_]{1,40}$"

CustomerId = Annotated[str, Path(pattern=CUSTOMER_ID)]

database: asyncpg.Pool
steadyhook = httpx.AsyncClient(
    base_url=os.environ["STEADYHOOK_URL"],
    headers={"Authorization": f"Bearer {os.environ['STEADYHOOK_ADMIN_KEY']}"},
    trust_env=False,
)


async def call(method: str, path: str, customer: str | None = None, **body: Any) -> Any:
    """Returns None if it exists already, so that whatever creates something can be repeated."""
    headers = {"X-Organization-Id": customer} if customer else {}
    answer = await steadyhook.request(method, path, headers=headers, json=body or None)
    return None if answer.status_code == 409 else answer.raise_for_status().json()["data"]


@asynccontextmanager
async def lifespan(_: FastAPI) -> AsyncIterator[None]:
    global database
    async with asyncpg.create_pool(os.environ["DATABASE_URL"], min_size=1) as database, steadyhook:
        # A real product pastes this SQL into a migration of its own.
        outbox = subprocess.check_output(["steadyhook", "outbox", "schema"], text=True)
        await database.execute(TABLES + outbox)
        await describe_event_types()
        yield


app = FastAPI(title="Billing", lifespan=lifespan)


async def describe_event_types() -> None:
    """The catalogue is what customers choose from in the portal."""
    examples = [{"invoice": "inv_42", "amount": 1999}]
    for name, description in EVENT_TYPES.items():
        fields = {"description": description, "schema": INVOICE_SCHEMA, "examples": examples}
        if not await call("POST", "/v1/event-types", name=name, enforce=True, **fields):
            await call("PATCH", f"/v1/event-types/{name}", **fields)


class Customer(BaseModel):
    id: str = Field(pattern=CUSTOMER_ID)
    name: str = Field(min_length=1, max_length=100)
    email: EmailStr


@app.post("/customers", status_code=201)
async def sign_up(customer: Customer) -> Customer:
    """The organization comes first, so that no event can name one that is not there yet."""
    id = customer.id
    await call("POST", "/v1/organizations", name=customer.name, uid=id, event_retention_hours=72)
    await call("POST", "/v1/members", id, email=customer.email, role="owner")
    await database.execute(
        "INSERT INTO customers VALUES ($1, $2) ON CONFLICT DO NOTHING", id, customer.name
    )
    return customer


@app.post("/customers/{customer}/invoices", status_code=201)
async def issue_invoice(
    customer: CustomerId, amount: Annotated[int, Body(embed=True, gt=0, lt=2**31)]
) -> dict[str, Any]:
    query = "INSERT INTO invoices (customer, amount) SELECT id, $2 FROM customers WHERE id = $1"
    async with database.acquire() as connection, connection.transaction():
        if not (invoice := await connection.fetchrow(f"{query} RETURNING *", customer, amount)):
            raise HTTPException(404, "No such customer.")
        return await publish(connection, "invoice.created", invoice)


@app.post("/invoices/inv_{number}/pay")
async def pay_invoice(number: Annotated[int, Path(gt=0, lt=2**31)]) -> dict[str, Any]:
    query = "UPDATE invoices SET paid = true WHERE id = $1 AND NOT paid RETURNING *"
    async with database.acquire() as connection, connection.transaction():
        if not (invoice := await connection.fetchrow(query, number)):
            raise HTTPException(404, "No such unpaid invoice.")
        return await publish(connection, "invoice.paid", invoice)


async def publish(
    connection: asyncpg.Connection, type: str, invoice: asyncpg.Record
) -> dict[str, Any]:
    """In the caller's transaction, so the invoice and its event commit together or not at all."""
    id = f"inv_{invoice['id']}"
    data = {"invoice": id, "amount": invoice["amount"]}
    await connection.execute(
        "INSERT INTO steadyhook_outbox (organization, type, data, ordering_key, tags)"
        " VALUES ($1, $2, $3, $4, $5)",
        *(invoice["customer"], type, json.dumps(data), id, [id]),
    )
    return data


@app.get("/customers/{customer}/webhooks", response_class=HTMLResponse)
async def webhooks_page(customer: CustomerId) -> str:
    """A real product takes the customer from its session, since the link gives full access."""
    if not (name := await database.fetchval("SELECT name FROM customers WHERE id = $1", customer)):
        raise HTTPException(404, "No such customer.")
    portal = await call("POST", "/v1/portal-sessions", customer)
    alerts = await call("GET", "/v1/notifications?limit=3", customer)
    notices = "".join(
        f"<p>{alert['created_at'][:16].replace('T', ' ')} UTC: {ALERTS[alert['kind']]}</p>"
        for alert in alerts
        if alert["kind"] in ALERTS
    )
    return f"""<!doctype html><meta charset=utf-8><title>Billing</title>
<body style="font-family: sans-serif"><h1>Billing for {escape(name)}</h1>
{notices}
<iframe src="{escape(portal["url"])}" title=Webhooks style="width: 100%; height: 80vh; border: 0">
</iframe>
"""


@app.exception_handler(httpx.HTTPError)
async def steadyhook_failed(_: Request, error: httpx.HTTPError) -> JSONResponse:
    """Invoices never come here: they need no answer from Steadyhook."""
    return JSONResponse({"detail": f"Steadyhook failed ({type(error).__name__})."}, 502)
