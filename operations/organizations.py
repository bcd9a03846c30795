"""Creating, finding, changing and deleting organizations. Each is named by its ID or its uid."""

from dataclasses import replace

from domain.ids import new_id
from domain.listing import Page
from domain.organization import Organization, OrganizationOptions
from domain.trouble import Trouble
from operations.authorization import Actor, requires
from store import api_keys, endpoints, members, organizations, portal_sessions, trouble


@requires("admin")
async def create(admin: Actor, options: OrganizationOptions) -> Organization:
    now, values = admin.now(), options.stored_values(only_given=False)
    organization = Organization(new_id("org", now), created_at=now, **values)
    async with admin.database.session() as session:
        await organizations.insert(session, organization)
    return organization


@requires("admin")
async def page(admin: Actor, page: Page, search: str | None) -> list[Organization]:
    async with admin.database.session() as session:
        if search:
            return await organizations.search(session, search, page)
        return await organizations.page(session, page)


@requires("admin")
async def in_trouble(admin: Actor, limit: int) -> tuple[list[Trouble], int]:
    """The worst first, and how many there are in all."""
    async with admin.database.slow_queries.holding(""), admin.database.transaction() as tx:
        return await trouble.worst(tx, admin.now(), limit)


@requires("admin")
async def get(admin: Actor, name: str) -> Organization:
    async with admin.database.session() as session:
        return await organizations.get(session, name)


@requires("any key", portal=True)
async def get_own(actor: Actor) -> Organization | None:
    """None for a key that belongs to no single organization."""
    if not (id := actor.caller.own_organization_id):
        return None
    async with actor.database.session() as session:
        return await organizations.get(session, id)


@requires("admin")
async def update(admin: Actor, name: str, changes: OrganizationOptions) -> Organization:
    async with admin.database.transaction() as tx:
        before = await organizations.lock(tx, name)
        organization = replace(before, **changes.stored_values(only_given=True))
        await organizations.update(tx, organization)
    return organization


@requires("admin")
async def delete(admin: Actor, name: str) -> Organization:
    """Shuts the organization out at once. Workers then cancel its deliveries and purge its data."""
    async with admin.database.transaction() as tx:
        organization = await organizations.mark_deleted(tx, name)
        await api_keys.revoke_all(tx, organization.id)
        await portal_sessions.revoke_all(tx, organization.id)
        await members.delete_all(tx, organization.id)
        await endpoints.delete_all(tx, organization.id)
    return organization
