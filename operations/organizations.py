"""Creating, renaming and deleting organizations."""

from domain.access import Organization
from domain.ids import new_id
from domain.listing import Page
from operations.authorization import Actor, requires
from store import api_keys, endpoints, members, organizations


@requires("admin")
async def create(admin: Actor, name: str) -> Organization:
    now = admin.now()
    organization = Organization(new_id("org", now), name, now)
    async with admin.database.session() as session:
        await organizations.insert(session, organization)
    return organization


@requires("admin")
async def page(admin: Actor, page: Page) -> list[Organization]:
    async with admin.database.session() as session:
        return await organizations.page(session, page)


@requires("admin")
async def get(admin: Actor, id: str) -> Organization:
    async with admin.database.session() as session:
        return await organizations.get(session, id)


@requires("any key")
async def get_own(actor: Actor) -> Organization | None:
    """None for a key that belongs to no single organization."""
    if not (id := actor.caller.own_organization_id):
        return None
    async with actor.database.session() as session:
        return await organizations.get(session, id)


@requires("admin")
async def rename(admin: Actor, id: str, name: str) -> Organization:
    async with admin.database.transaction() as tx:
        return await organizations.rename(tx, id, name)


@requires("admin")
async def delete(admin: Actor, id: str) -> Organization:
    """Shuts the organization out at once. Workers then cancel its deliveries and purge its data."""
    async with admin.database.transaction() as tx:
        organization = await organizations.mark_deleted(tx, id)
        await api_keys.revoke_all(tx, id)
        await members.delete_all(tx, id)
        await endpoints.delete_all(tx, id)
    return organization
