"""Choosing who gets each event: by type, channels and filter, once the catalogue has let it in."""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from domain.audience import (
    MAX_SHARED_SUBSCRIBERS,
    Topic,
    Topics,
    check_shareable,
    parsing_cost,
    storing_cost,
)
from domain.catalogue import NO_CHECKS, Checks
from domain.errors import Disruptive, Invalid
from domain.event import Draft, Subscriber
from domain.matching import subscriptions_matching
from store import endpoints
from store.database import Session

_SECONDS_AT_A_STRETCH = 0.005


@dataclass(slots=True)
class Choice:
    draft: Draft
    audience: list[Subscriber]
    # Of storing it.
    cost: int
    refusal: Invalid | None = None


async def choose(
    tx: Session, drafts: Sequence[Draft], checks: Checks = NO_CHECKS, budget: float = float("inf")
) -> list[Choice]:
    """For the first of the drafts, at least one, until they have cost `budget`."""
    topics = await topics_of(tx, drafts)

    def cost_of_choosing(draft: Draft) -> int:
        checking = parsing_cost(draft) if draft.type in checks.enforced else 0
        return checking + topics.of(draft).cost_of_choosing(draft)

    if tx.is_shared:
        check_shareable((draft.organization_id, cost_of_choosing(draft)) for draft in drafts)
    choices: list[Choice] = []
    pace = _Pace(tx)
    for draft in drafts:
        topic = topics.of(draft)
        if checks is NO_CHECKS and not topic.is_selective:
            choice = Choice(draft, topic.subscribers, storing_cost(draft, topic.subscribers))
        else:
            choice = await _look_inside(draft, topic, checks, pace)
            budget -= cost_of_choosing(draft)
        choices.append(choice)
        if (budget := budget - choice.cost) <= 0:
            break
    return choices


async def topics_of(tx: Session, drafts: Sequence[Draft]) -> Topics:
    if not drafts:
        return Topics([])
    subscriptions = set().union(*map(subscriptions_matching, {draft.type for draft in drafts}))
    limit = MAX_SHARED_SUBSCRIBERS + 1 if tx.is_shared else None
    owners = {draft.organization_id for draft in drafts}
    candidates = await endpoints.subscribers(tx, owners, subscriptions, limit)
    counts = Counter(candidate.organization_id for candidate in candidates)
    if too_many := {id for id, count in counts.items() if count == limit}:
        raise Disruptive(too_many)
    return Topics(candidates)


class _Pace:
    """Keeps one organization's parsing and filters to half of the process, in short stretches."""

    def __init__(self, tx: Session) -> None:
        # Others wait for a shared one, whose work is known to be small.
        self._may_rest = not tx.is_shared
        self._since = time.monotonic()

    async def keep(self) -> None:
        if self._may_rest and (worked := time.monotonic() - self._since) > _SECONDS_AT_A_STRETCH:
            await asyncio.sleep(worked)
            self._since = time.monotonic()


async def _look_inside(draft: Draft, topic: Topic, checks: Checks, pace: _Pace) -> Choice:
    audience: list[Subscriber] = []
    refusal = checks.refusal(draft)
    for part in [[]] if refusal else topic.choose(draft):
        audience += part
        await pace.keep()
    draft.forget_parsed()
    return Choice(draft, audience, storing_cost(draft, audience), refusal)
