"""The `organizations` table."""

import re
from dataclasses import astuple, fields

import asyncpg

from domain.errors import Conflict, NotFound
from domain.listing import Page
from domain.organization import Organization, folded
from store.database import FIRST_STATEMENT_SECONDS, Session
from store.rows import columns, placeholders

_COLUMNS = columns(Organization)
_SELECT = f"SELECT {_COLUMNS} FROM organizations WHERE deleted_at IS NULL"
_ROW = f"({_COLUMNS}, searchable)"
_VALUES = f"({placeholders(len(fields(Organization)) + 1)})"
_MAX_WORDS = 10


async def insert(session: Session, organization: Organization) -> None:
    await _write(session, f"INSERT INTO organizations {_ROW} VALUES {_VALUES}", organization)


async def update(tx: Session, locked: Organization) -> None:
    await _write(tx, f"UPDATE organizations SET {_ROW} = {_VALUES} WHERE id = $1", locked)


async def _write(session: Session, statement: str, organization: Organization) -> None:
    try:
        await session.sql.execute(statement, *astuple(organization), organization.searchable)
    except asyncpg.UniqueViolationError:
        raise Conflict(f"Another organization has the uid {organization.uid}.") from None


async def get(session: Session, name: str) -> Organization:
    """Like the others here, by its ID, its uid, or `default`."""
    return await _get(session, name, "")


async def hold(tx: Session, name: str) -> Organization:
    """For whatever adds to an organization, so that a deletion either refuses it or removes it."""
    return await _get(tx, name, "FOR KEY SHARE")


async def lock(tx: Session, name: str) -> Organization:
    """Also keeps out any other transaction that locks it."""
    return await _get(tx, name, "FOR NO KEY UPDATE")


async def _get(session: Session, name: str, lock: str) -> Organization:
    key = "id = $1" if name.startswith("org_") else "uid = $1"
    key = "is_default AND $1 = 'default'" if name == "default" else key
    if row := await session.sql.fetchrow(f"{_SELECT} AND {key} {lock}", name):
        return Organization(*row)
    raise NotFound("organization")


async def page(session: Session, page: Page) -> list[Organization]:
    rows = await session.sql.fetch(
        f"{_SELECT} AND id < $1 ORDER BY id DESC LIMIT $2", page.below, page.fetch
    )
    return [Organization(*row) for row in rows]


async def search(session: Session, text: str, page: Page) -> list[Organization]:
    """Those that have each word somewhere. A whole name, uid or ID comes before the others.

    It reads every organization's row, which takes a millisecond or two for 10,000 of them.
    """
    is_whole = "(id = $1 OR coalesce(strpos(searchable, $2) > 0, lower(name) = lower($1)))"
    rows = await session.sql.fetch(
        f"""
        {_SELECT} AND (id = $1 OR coalesce(searchable LIKE ALL ($3), name ILIKE ALL ($4)))
          AND ({is_whole}, id) < (
              (SELECT coalesce(bool_or({is_whole}), true) FROM organizations WHERE id = $5), $5)
        ORDER BY {is_whole} DESC, id DESC LIMIT $6
        """,
        text,
        f"\n{folded(text) or text}\n",
        _patterns(folded(text) or text),
        _patterns(text),
        page.below,
        page.fetch,
    )
    return [Organization(*row) for row in rows]


def _patterns(text: str) -> list[str]:
    escaped = re.sub(r"[\\%_]", r"\\\g<0>", text)
    return [f"%{word}%" for word in escaped.split()[:_MAX_WORDS]]


async def resolve(session: Session, names: list[str | None]) -> list[str | None]:
    """The organization each `X-Organization-Id` means, or None where it means none.

    No header means the default organization, but only while there is no other.
    """
    rows = await session.sql.fetch(
        """
        SELECT CASE
            WHEN starts_with(name, 'org_') THEN
                (SELECT id FROM organizations WHERE id = wanted.name AND deleted_at IS NULL)
            WHEN name <> 'default' THEN
                (SELECT id FROM organizations WHERE uid = wanted.name AND deleted_at IS NULL)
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


async def mark_deleted(tx: Session, name: str) -> Organization:
    organization = await _get(tx, name, "FOR UPDATE")
    query = "UPDATE organizations SET deleted_at = now() WHERE id = $1"
    await tx.sql.execute(query, organization.id)
    return organization
