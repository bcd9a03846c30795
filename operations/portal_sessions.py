"""Opening and revoking portal sessions, and counting their test requests."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

from domain.access import PORTAL_TOKEN_PREFIX, PortalSession, new_token, token_hash
from domain.errors import TooMany
from domain.ids import new_id
from domain.listing import Page
from domain.portal import TESTS_A_MINUTE
from operations.authorization import Actor, Tenant, requires
from store import organizations, portal_sessions
from store.database import Database

_MINUTE = timedelta(minutes=1)


@requires("manage")
async def create(
    tenant: Tenant, lifetime: timedelta, read_only: bool, feature_flags: Sequence[str] = ()
) -> tuple[PortalSession, str]:
    """Returns the session and its token, which cannot be read again."""
    now, token = tenant.now(), new_token(PORTAL_TOKEN_PREFIX)
    id, owner = new_id("pts", now), tenant.organization_id
    session = PortalSession(id, owner, read_only, now, now + lifetime, [*feature_flags])
    async with tenant.database.transaction() as tx:
        await organizations.hold(tx, owner)
        await portal_sessions.insert(tx, session, token_hash(token))
    return session, token


@requires("read")
async def page(tenant: Tenant, page: Page) -> list[PortalSession]:
    async with tenant.database.session() as session:
        return await portal_sessions.page(session, tenant.organization_id, page, tenant.now())


@requires("manage")
async def revoke(tenant: Tenant, id: str) -> PortalSession:
    async with tenant.database.session() as session:
        return await portal_sessions.revoke(session, tenant.organization_id, id)


@requires("any key", portal=True)
async def end_own(actor: Actor) -> None:
    """A key is no session, and stays valid."""
    if isinstance(own := actor.caller.key, PortalSession):
        async with actor.database.session() as session:
            await portal_sessions.revoke(session, own.organization_id, own.id)


async def count_test_request(database: Database, organization_id: str, now: datetime) -> None:
    """In Postgres and by organization, so that more sessions or more processes allow no more."""
    async with database.transaction() as tx:
        await organizations.hold(tx, organization_id)
        times = await portal_sessions.lock_tests(tx, organization_id)
        recent = [each for each in times if each > now - _MINUTE]
        if len(recent) >= TESTS_A_MINUTE:
            wait = math.ceil((min(recent) + _MINUTE - now).total_seconds())
            raise TooMany(f"Only {TESTS_A_MINUTE} test requests can be sent in a minute.", wait)
        await portal_sessions.save_tests(tx, organization_id, [*recent, now])
