"""What a route is handed: the services, and the organization that its caller may act in."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from fastapi import Depends, Request
from starlette.requests import HTTPConnection

from api.auth import Authenticator
from domain.access import Caller, Scope
from domain.errors import Conflict, Forbidden
from domain.event import Draft, Event
from store import publishing
from store.batching import Batcher
from store.database import Database
from telemetry import metrics
from workflows.services import Services


class AppState:
    def __init__(self, services: Services) -> None:
        self.services = services
        self.auth = Authenticator(services)
        self.single_events = Batcher(self.publish, max_items=64)
        self.scraping = asyncio.Lock()

    async def publish(self, drafts: list[Draft]) -> list[Event | Conflict]:
        now = self.services.clock()
        results: list[Event | Conflict] = []
        while rest := drafts[len(results) :]:
            async with self.services.database.transaction() as tx:
                results += await publishing.publish(tx, rest, now)
        metrics.EVENTS.inc(sum(isinstance(e, Event) and e.created_at is now for e in results))
        return results


def state_of(connection: HTTPConnection) -> AppState:
    state: AppState = connection.app.state.steadyhook
    return state


@dataclass(slots=True, frozen=True)
class Context:
    services: Services
    caller: Caller

    @property
    def database(self) -> Database:
        return self.services.database

    def now(self) -> datetime:
        return self.services.clock()


@dataclass(slots=True, frozen=True)
class Tenant(Context):
    organization_id: str


def context_of(connection: HTTPConnection, scope: Scope) -> Context:
    caller: Caller = connection.state.caller
    if not caller.may(scope):
        raise Forbidden(f"This key lacks the scope `{scope}`.")
    return Context(state_of(connection).services, caller)


async def tenant_of(connection: HTTPConnection, scope: Scope, named: str | None = None) -> Tenant:
    context = context_of(connection, scope)
    named = connection.headers.get("x-organization-id", named)
    organization_id = await state_of(connection).auth.organization_id(context.caller, named)
    return Tenant(context.services, context.caller, organization_id)


def _tenant_with(scope: Scope) -> Callable[[Request], Awaitable[Tenant]]:
    async def tenant(request: Request) -> Tenant:
        return await tenant_of(request, scope)

    return tenant


async def _admin(request: Request) -> Context:
    if not request.state.caller.is_admin:
        raise Forbidden("Only the admin key manages organizations.")
    return context_of(request, "manage")


Reader = Annotated[Tenant, Depends(_tenant_with("read"))]
Writer = Annotated[Tenant, Depends(_tenant_with("write"))]
Manager = Annotated[Tenant, Depends(_tenant_with("manage"))]
Admin = Annotated[Context, Depends(_admin)]
