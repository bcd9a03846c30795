"""A delivery and its state machine. Every change of status is a method here."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random

from domain.attempt import DISABLED, Outcome
from domain.endpoint import Endpoint
from domain.errors import Conflict, EndpointDisabled, PayloadErased, PayloadExpired
from domain.formats import Format, in_format
from domain.retry import next_attempt_at, retry_after_seconds
from domain.statuses import FINAL, ErrorType, FailureReason, RetentionReason, Status

_NOT_ENCRYPTED = {
    "no_active_key": "The endpoint has no active key.",
    "jwe_creation_failed": "The payload could not be encrypted to the active key.",
}


@dataclass(slots=True)
class Delivery:
    id: str
    organization_id: str
    event_id: str
    event_type: str
    endpoint_id: str
    created_at: datetime
    # The event's ID for the shared plain body, its own for a JWE, None once scrubbed.
    payload_id: str | None
    next_attempt_at: datetime | None
    status: Status = "pending"
    failure_reason: FailureReason | None = None
    run: int = 1
    attempt_count: int = 0
    last_attempt_at: datetime | None = None
    last_status_code: int | None = None
    last_error_type: ErrorType | None = None
    last_error: str | None = None
    payload_expires_at: datetime | None = None
    payload_scrubbed_at: datetime | None = None
    payload_retention_reason: RetentionReason | None = None
    finished_at: datetime | None = None
    # Pending and waiting for the dispatcher, rather than for its workflow's timer.
    queued: bool = True
    has_workflow: bool = False
    # Only the holder of this token may record the attempt in flight.
    lease_token: int | None = None
    # The head of its lane, if it waits behind that. It is worked out only to be shown.
    blocked_by: str | None = None

    @property
    def is_final(self) -> bool:
        return self.status in FINAL

    @property
    def is_encrypted(self) -> bool:
        return self.payload_id == self.id

    @property
    def was_reset(self) -> bool:
        """An operator set a finished row back to `pending` in SQL."""
        return self.status == "pending" and self.finished_at is not None

    @property
    def is_just_replayed(self) -> bool:
        return self.status == "pending" and self.run > 1 and not self.attempt_count

    def is_due(self, now: datetime) -> bool:
        return self.status == "pending" and (self.queued or (self.next_attempt_at or now) <= now)

    def has_payload(self, now: datetime) -> bool:
        expired = self.payload_expires_at is not None and self.payload_expires_at <= now
        return self.payload_id is not None and not expired

    def why_no_payload(self) -> PayloadExpired:
        if self.payload_retention_reason == "erased":
            return PayloadErased()
        outcome = "delivered" if self.status == "succeeded" else "undelivered"
        return PayloadExpired(f"{outcome}_payload_retention_hours")

    def regain_payload(self, payload_id: str) -> None:
        """From its event's own copy, just before a replay."""
        self.payload_id = payload_id
        self.payload_expires_at = self.payload_scrubbed_at = self.payload_retention_reason = None

    def erase_payload(self, now: datetime) -> None:
        """An attempt in flight cannot be called back. It is the last, and leaves no excerpt."""
        self.payload_id = self.payload_expires_at = None
        self.payload_scrubbed_at = self.payload_scrubbed_at or now
        self.payload_retention_reason = "erased"
        if self.status == "pending":
            self.fail("payload_expired", 0, now)

    def body(self, payload: bytes, format: Format) -> bytes:
        """An encrypted payload was given its format when it was published."""
        return payload if self.is_encrypted else in_format(payload, format)

    def begin_attempt(self, lease_token: int) -> None:
        self.status, self.queued, self.lease_token = "delivering", False, lease_token

    def end_attempt(
        self, outcome: Outcome, started_at: datetime, to: Endpoint, now: datetime, random: Random
    ) -> None:
        self.attempt_count += 1
        self.last_attempt_at = started_at
        self.last_status_code = outcome.status_code
        self.last_error_type, self.last_error = outcome.error_type, outcome.error
        kept_for = to.undelivered_payload_retention_hours
        if outcome.succeeded:
            self._finish("succeeded", to.delivered_payload_retention_hours, now)
        elif to.is_gone(outcome.status_code):
            self.fail("gone", kept_for, now)
        elif not to.enabled or outcome.error_type == "webhook_disabled":
            self.fail("webhook_disabled", kept_for, now)
        elif self.payload_id is None:
            self.fail("payload_expired", 0, now)
        else:
            asked = retry_after_seconds(outcome.status_code, outcome.retry_after, now)
            if due := next_attempt_at(to.retry_policy, self.attempt_count, now, random, asked):
                self._sleep_until(due)
            else:
                self.fail("exhausted", kept_for, now)

    def enqueue(self) -> None:
        """Keeps the lease token: a late outcome still counts until another attempt begins."""
        self.status, self.queued = "pending", True

    def hasten(self, now: datetime) -> None:
        """Makes a sleeping retry due."""
        self.next_attempt_at = min(self.next_attempt_at or now, now)
        self.enqueue()

    def reschedule(self, due: datetime) -> None:
        self._require_pending("rescheduled")
        self._sleep_until(due)

    def cancel(self, endpoint: Endpoint, now: datetime) -> None:
        self._require_pending("cancelled")
        self.fail("cancelled", endpoint.undelivered_payload_retention_hours, now)

    def replay(self, endpoint: Endpoint, now: datetime) -> None:
        if not self.has_payload(now):
            raise self.why_no_payload()
        if not endpoint.enabled:
            raise EndpointDisabled
        if self.status == "delivering":
            raise Conflict("An attempt is in flight.", "Try again when it has finished.")
        self.run += 1
        self.attempt_count = 0
        self.failure_reason = self.finished_at = self.payload_expires_at = None
        self._sleep_until(now)

    def honour_reset(self, endpoint: Endpoint, now: datetime) -> None:
        try:
            self.replay(endpoint, now)
            self.enqueue()
        except PayloadExpired:
            self.fail("payload_expired", 0, now)
        except EndpointDisabled:
            self.fail_as_disabled(endpoint.undelivered_payload_retention_hours, now)

    def fail_at_birth(self, reason: FailureReason, keep_hours: int) -> None:
        """For a delivery that cannot be sent, as is known when its event is published."""
        if reason == "webhook_disabled":
            self.fail_as_disabled(keep_hours, self.created_at)
            return
        self.fail(reason, keep_hours, self.created_at)
        if reason in ("no_active_key", "jwe_creation_failed"):
            self.payload_retention_reason, self.last_error = reason, _NOT_ENCRYPTED[reason]

    def fail_as_disabled(self, keep_hours: int, now: datetime) -> None:
        self.last_error_type, self.last_error = DISABLED.error_type, DISABLED.error
        self.fail("webhook_disabled", keep_hours, now)

    def fail(self, reason: FailureReason, keep_hours: int, now: datetime) -> None:
        self._finish("failed", keep_hours, now)
        self.failure_reason = reason

    def _finish(self, status: Status, keep_hours: int, now: datetime) -> None:
        self.status, self.finished_at = status, now
        self.next_attempt_at = self.lease_token = None
        self.queued = self.has_workflow = False
        if self.payload_id is None:
            return
        if keep_hours:
            self.payload_expires_at = now + timedelta(hours=keep_hours)
        else:
            self.payload_id, self.payload_scrubbed_at = None, now
            self.payload_retention_reason = "delivered" if status == "succeeded" else "expired"

    def _sleep_until(self, due: datetime) -> None:
        self.status, self.next_attempt_at = "pending", due
        self.queued, self.lease_token = False, None

    def _require_pending(self, verb: str) -> None:
        if self.status != "pending":
            raise Conflict(f"Only a pending delivery can be {verb}; this one is {self.status}.")
