"""A recovery: sending an endpoint, in bulk, what it missed."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from domain.delivery import Delivery
from domain.listing import Selection

Include = Literal["failed", "pending", "succeeded", "missing"]
# Which of the Svix API's calls began it.
Purpose = Literal["recover", "replay", "bulk-replay"]
RecoveryStatus = Literal["running", "finished", "stopped"]
# Known at the start, and so no part of a recovery's `count`.
SKIPPED_AT_ONCE = ("cancelled", "payload_expired")


@dataclass(slots=True)
class Recovery:
    id: str
    organization_id: str
    endpoint_id: str
    created_at: datetime
    include: list[Include] = field(default_factory=lambda: ["failed"])
    skip_cancelled: bool = False
    since: datetime | None = None
    until: datetime | None = None
    # It narrows the deliveries that exist, and not those that are missing.
    selection: Selection = field(default_factory=Selection)
    # With one, it resends a sleeping retry, and so uses up no step of its schedule.
    purpose: Purpose | None = None
    # How many it expected to send when it began, and how many it has made due.
    count: int = 0
    queued: int = 0
    # How many it leaves out, by reason.
    skipped: dict[str, int] = field(default_factory=dict)
    ended_at: datetime | None = None
    status: RecoveryStatus = "running"

    @property
    def replayed_statuses(self) -> list[Include]:
        return [each for each in self.include if each in ("failed", "succeeded")]

    @property
    def goes_by_time(self) -> bool:
        """Only dead letters have an index in the exact order of their publishing."""
        return "succeeded" in self.include or "missing" in self.include

    @property
    def remaining(self) -> int:
        passed_over = sum(n for why, n in self.skipped.items() if why not in SKIPPED_AT_ONCE)
        return max(self.count - self.queued - passed_over, 0) if self.status == "running" else 0

    def replays(self, delivery: Delivery) -> bool:
        if delivery.status not in self.replayed_statuses:
            return False
        if delivery.status == "succeeded":
            # One that has arrived since, as when a circuit closed, is not what was lost.
            return delivery.finished_at is None or delivery.finished_at <= self.created_at
        return not (self.skip_cancelled and delivery.failure_reason == "cancelled")

    def skip(self, reason: str, count: int = 1) -> None:
        if count:
            self.skipped[reason] = self.skipped.get(reason, 0) + count

    def finish(self, now: datetime) -> None:
        """What is left was resent, or lost its payload, before its turn came."""
        self.skip("changed", self.remaining)
        self.status, self.ended_at = "finished", now

    def stop(self, now: datetime) -> None:
        self.skip("endpoint_disabled", self.remaining)
        self.status, self.ended_at = "stopped", now
