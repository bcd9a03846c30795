"""Recording: an attempt's outcome commits together with all that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from random import Random

from domain import alerts
from domain.attempt import Attempt
from domain.clock import Clock
from domain.delivery import Delivery
from domain.endpoint import Endpoint
from domain.errors import Misconfigured
from domain.orchestration import WAKE, Signal
from operations import publishing
from store import attempts, deliveries, endpoints, outbox
from store.database import Database, Session
from store.endpoints import StoredEndpoint


@dataclass(slots=True, frozen=True)
class Report:
    # As it was claimed, with the fencing token.
    claimed: Delivery
    attempt: Attempt
    url: str = field(repr=False)
    ended_at: datetime


async def record_attempts(
    database: Database, clock: Clock, random: Random, reports: Sequence[Report]
) -> list[Delivery | None]:
    """Returns each delivery as it now stands, or None if it was purged."""
    async with database.transaction() as tx:
        recorded = await record(tx, reports, random, clock())
    # Slots are free again, so this process's dispatcher need not wait for its next poll.
    database.bus.backlog_ready.set()
    return recorded


async def record(
    tx: Session, reports: Sequence[Report], random: Random, now: datetime
) -> list[Delivery | None]:
    """A report whose token has been superseded changes nothing, so recording twice is safe."""
    locked = await deliveries.lock(tx, [report.claimed.id for report in reports])
    current = {delivery.id: delivery for delivery in locked.deliveries}
    made: list[tuple[Delivery, Attempt]] = []
    health_changed: dict[str, Endpoint] = {}
    raised, signals = [], []
    for report in reports:
        delivery, outcome = current.get(report.claimed.id), report.attempt.outcome
        if delivery is None or delivery.lease_token != report.claimed.lease_token:
            continue
        endpoint = locked.endpoint_of(delivery)
        # A failure of the URL that the endpoint had before says nothing of the one it has now.
        outdated = not outcome.succeeded and _has_moved(tx, locked.endpoints[endpoint.id], report)
        was_enabled, was_failing_since = endpoint.enabled, endpoint.failing_since
        rules = replace(endpoint, disable_on_410=False) if outdated else endpoint
        delivery.end_attempt(outcome, report.attempt.started_at, rules, report.ended_at, random)
        made.append((delivery, report.attempt))
        if alerts.deserves_alert(delivery):
            raised.append(alerts.delivery_failed(delivery))
        if not outdated:
            endpoint.observe(outcome.succeeded, outcome.status_code, report.ended_at)
        if (was_enabled, was_failing_since) != (endpoint.enabled, endpoint.failing_since):
            health_changed[endpoint.id] = endpoint
        if was_enabled and not endpoint.enabled:
            raised.append(alerts.endpoint_disabled(endpoint, cause=delivery))
            if not delivery.is_final:
                keep_hours = endpoint.undelivered_payload_retention_hours
                delivery.fail("webhook_disabled", keep_hours, report.ended_at)
        if not delivery.is_final and not delivery.has_workflow:
            # Sent directly, and now in need of a workflow to keep its schedule.
            delivery.has_workflow = True
            signals.append(Signal.about(delivery, WAKE))
    await attempts.insert(tx, made)
    await deliveries.save(tx, [delivery for delivery, _ in made])
    for endpoint in health_changed.values():
        await endpoints.save_health(tx, endpoint)
    await publishing.raise_alerts(tx, raised, now)
    await outbox.add(tx, signals)
    return [current.get(report.claimed.id) for report in reports]


async def withdraw(database: Database, claimed: Sequence[Delivery]) -> list[Delivery | None]:
    """Puts back in the backlog what a fault of ours kept from being sent. No attempt is used."""
    tokens = {delivery.id: delivery.lease_token for delivery in claimed}
    async with database.transaction() as tx:
        locked = await deliveries.lock(tx, list(tokens))
        ours = [each for each in locked.deliveries if each.lease_token == tokens[each.id]]
        for delivery in ours:
            delivery.enqueue()
        await deliveries.save(tx, ours)
    current = {delivery.id: delivery for delivery in locked.deliveries}
    return [current.get(delivery.id) for delivery in claimed]


def _has_moved(tx: Session, stored: StoredEndpoint, report: Report) -> bool:
    try:
        return stored.credentials(tx).url != report.url
    except Misconfigured:
        return False  # Sealed anew with a key that we lack, which must not cost the outcome.
