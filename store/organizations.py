"""The `organizations` table."""

from domain.access import Organization
from domain.errors import NotFound
from domain.listing import Page
from store.database import FIRST_STATEMENT_SECONDS, Session
from store.rows import columns

_SELECT = f"SELECT {columns(Organization)} FROM organizations WHERE deleted_at IS NULL"


async def insert(session: Session, organization: Organization) -> None:
    await session.sql.execute(
        "INSERT INTO organizations (id, name, created_at) VALUES ($1, $2, $3)",
        organization.id,
        organization.name,
        organization.created_at,
    )


async def get(session: Session, id: str) -> Organization:
    return await _get(session, id, "")


async def hold(tx: Session, id: str) -> None:
    """For whatever adds to an organization, so that a deletion either refuses it or removes it."""
    await _get(tx, id, "FOR KEY SHARE")


async def _get(session: Session, id: str, lock: str) -> Organization:
    if row := await session.sql.fetchrow(f"{_SELECT} AND id = $1 {lock}", id):
        return Organization(*row)
    raise NotFound("organization")


async def page(session: Session, page: Page) -> list[Organization]:
    rows = await session.sql.fetch(
        f"{_SELECT} AND id < $1 ORDER BY id DESC LIMIT $2", page.below, page.fetch
    )
    return [Organization(*row) for row in rows]


async def resolve(session: Session, names: list[str | None]) -> list[str | None]:
    """The organization each `X-Organization-Id` means, or None where it means none.

    No header means the default organization, but only while there is no other.
    """
    rows = await session.sql.fetch(
        """
        SELECT CASE
            WHEN name IS NOT NULL AND name <> 'default' THEN
                (SELECT id FROM organizations WHERE id = wanted.name AND deleted_at IS NULL)
            WHEN name = 'default' OR NOT EXISTS
                    (SELECT FROM organizations WHERE NOT is_default AND deleted_at IS NULL) THEN
                (SELECT id FROM organizations WHERE is_default AND deleted_at IS NULL LIMIT 1)
        END
        FROM unnest($1::text[]) WITH ORDINALITY AS wanted(name, position) ORDER BY position
        """,
        names,
        timeout=FIRST_STATEMENT_SECONDS,
    )
    return [row[0] for row in rows]


async def rename(tx: Session, id: str, name: str) -> Organization:
    await tx.sql.execute("UPDATE organizations SET name = $2 WHERE id = $1", id, name)
    return await get(tx, id)


async def mark_deleted(tx: Session, id: str) -> Organization:
    organization = await _get(tx, id, "FOR UPDATE")
    await tx.sql.execute("UPDATE organizations SET deleted_at = now() WHERE id = $1", id)
    return organization
