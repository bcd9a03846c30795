"""Recording attempts, with all that follows from them, in one transaction."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from random import Random

from domain import alerts
from domain.attempt import Attempt
from domain.delivery import Delivery
from domain.endpoint import Endpoint
from domain.orchestration import WAKE, Signal
from store import attempts, deliveries, endpoints, outbox, publishing
from store.database import Session


@dataclass(slots=True, frozen=True)
class Report:
    # As it was claimed, with the fencing token.
    claimed: Delivery
    attempt: Attempt
    ended_at: datetime


async def record(
    tx: Session, reports: Sequence[Report], random: Random, now: datetime
) -> list[Delivery | None]:
    """Returns each delivery as it now stands, or None if it was purged.

    A report whose token no longer holds changes nothing, so recording twice is safe.
    """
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
        was_enabled, was_failing_since = endpoint.enabled, endpoint.failing_since
        delivery.end_attempt(outcome, report.attempt.started_at, endpoint, report.ended_at, random)
        made.append((delivery, report.attempt))
        if alerts.deserves_alert(delivery):
            raised.append(alerts.delivery_failed(delivery))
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
