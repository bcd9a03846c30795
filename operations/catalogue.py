"""Keeping the catalogue of event types, and holding events and subscriptions to it."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cachetools import LRUCache

from domain.catalogue import ABOUT_THE_CATALOGUE, Checks, EventType
from domain.errors import Invalid, NotFound
from domain.json_schema import Schema
from domain.matching import is_operational
from operations.authorization import Actor, requires
from store import event_types
from store.database import Session

# By the digest of their text, so that none can be out of date. The size counts that text too.
_compiled: LRUCache[bytes, Schema] = LRUCache(16 * 1024 * 1024, lambda schema: schema.size)


@requires("admin")
async def create(admin: Actor, fields: Mapping[str, Any]) -> EventType:
    """`fields` are those of `EventType`, apart from its times."""
    now = admin.now()
    type = EventType(**fields, created_at=now, updated_at=now)
    type.check()
    async with admin.database.session() as session:
        await event_types.insert(session, type)
    return type


@requires("read", portal=True)
async def page(actor: Actor, archived: bool | None, after: str, limit: int) -> list[EventType]:
    """By name, and one past `limit` if there is one."""
    async with actor.database.session() as session:
        return await event_types.page(session, archived, after, limit + 1)


@requires("read", portal=True)
async def get(actor: Actor, name: str) -> EventType:
    async with actor.database.session() as session:
        return await event_types.get(session, name)


@requires("admin")
async def update(admin: Actor, name: str, changes: Mapping[str, Any]) -> EventType:
    async with admin.database.transaction() as tx:
        type = await event_types.get(tx, name, lock=True)
        type = replace(type, **changes, updated_at=admin.now())
        type.check()
        await event_types.update(tx, type)
    return type


@requires("admin")
async def delete(admin: Actor, name: str) -> EventType:
    async with admin.database.session() as session:
        return await event_types.delete(session, name)


async def checks_for(tx: Session, names: Collection[str], *, must_exist: bool) -> Checks:
    """Read for each transaction, so that a change holds at once in every process."""
    rules = await event_types.rules(tx, names)
    enforced, refused = {}, {}
    for name in names:
        archived, digest = rules.get(name, (False, None))
        if must_exist and (archived or name not in rules):
            refused[name] = f"{name} is {'archived' if archived else 'not in the catalogue'}"
        elif digest and (schema := _compiled.get(digest) or await _compile(tx, name)):
            enforced[name] = schema
    return Checks(enforced, refused)


async def check_subscriptions(tx: Session, subscriptions: Collection[str]) -> None:
    named = [each for each in subscriptions if each != "*" and not is_operational(each)]
    if named and (unknown := await event_types.unmatched(tx, named)):
        problem = f"{unknown[0]} matches no type in the catalogue that is not archived"
        raise Invalid("subscribed_event_types", problem, ABOUT_THE_CATALOGUE)


async def example_of(session: Session, name: str) -> bytes:
    try:
        example = (await event_types.get(session, name)).example()
    except NotFound:
        raise Invalid("event_type", "is not in the catalogue", ABOUT_THE_CATALOGUE) from None
    if example is None:
        raise Invalid("event_type", "has no example to send", "The admin key can add one.")
    return example


async def _compile(tx: Session, name: str) -> Schema | None:
    """None if its schema was removed a moment ago."""
    with suppress(NotFound):
        type = await event_types.get(tx, name)
        if type.schema is not None and (digest := type.schema_digest):
            schema = _compiled[digest] = Schema(type.schema)
            return schema
    return None
