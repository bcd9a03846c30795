"""A delivery and its state machine. Every change of status is a method here."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random

from domain.attempt import DISABLED, JOSE, Outcome
from domain.endpoint import Endpoint
from domain.errors import Conflict, EndpointDisabled, PayloadErased, PayloadExpired, TooMany
from domain.formats import Format, content_type_of, in_format
from domain.retry import next_attempt_at, retry_after_seconds
from domain.statuses import FINAL, ErrorType, FailureReason, RetentionReason, Status

_MAX_RESENDS_WAITING = 25
# In one run, which only an unfinished delivery can stay in.
_MAX_RESENDS_MADE = 1000
_SOON = timedelta(seconds=10)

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
    # Its publisher's limit on how long it keeps the payload once it has finished.
    payload_deadline: datetime | None = None
    # A *resend* is one attempt beside the schedule. While the attempt that is next or in flight is
    # one, these say what the delivery goes back to if that fails.
    resending_from: Status | None = None
    resume_at: datetime | None = None
    # Asked for while another attempt was due or in flight.
    resends_waiting: int = 0
    # Of `attempt_count`, those that used no step of the schedule.
    resends_made: int = 0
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

    @property
    def was_only_resent(self) -> bool:
        """Its run has had attempts, and each was a resend."""
        return 0 < self.resends_made == self.attempt_count

    def is_due(self, now: datetime) -> bool:
        return self.status == "pending" and (self.queued or (self.next_attempt_at or now) <= now)

    def needs_workflow(self, now: datetime) -> bool:
        """After a direct attempt. A first retry that is seconds away is left to the workers."""
        is_soon = self.attempt_count == 1 and (self.next_attempt_at or now) <= now + _SOON
        return not (self.is_final or is_soon)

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

    def content(self, payload: bytes, format: Format) -> tuple[bytes, str]:
        """The body and its type. An encrypted payload was given its format at publishing."""
        if self.is_encrypted:
            return payload, JOSE
        return in_format(payload, format), content_type_of(payload, format)

    def begin_attempt(self, lease_token: int) -> None:
        self.status, self.queued, self.lease_token = "delivering", False, lease_token

    def end_attempt(
        self, outcome: Outcome, started_at: datetime, to: Endpoint, now: datetime, random: Random
    ) -> None:
        self.attempt_count += 1
        self.last_attempt_at = started_at
        self.last_status_code = outcome.status_code
        self.last_error_type, self.last_error = outcome.error_type, outcome.error
        resent_from, self.resending_from = self.resending_from, None
        self.resends_made += resent_from is not None
        kept_for = to.undelivered_payload_retention_hours
        if outcome.succeeded or resent_from == "succeeded":
            self._go_on(to, "succeeded", None, now)
        elif to.is_gone(outcome.status_code):
            self.fail("gone", kept_for, now)
        elif not to.enabled or outcome.error_type == "webhook_disabled":
            self.fail("webhook_disabled", kept_for, now)
        elif self.payload_id is None:
            self.fail("payload_expired", 0, now)
        else:
            asked = retry_after_seconds(outcome.status_code, outcome.retry_after, now)
            made, due = self.attempt_count - self.resends_made, self.resume_at
            if not resent_from:
                due = next_attempt_at(to.retry_policy, max(made, 1), now, random, asked)
            self._go_on(to, "pending" if due else "failed", due, now)

    def resend(self, endpoint: Endpoint, now: datetime) -> bool:
        """One more attempt. If it fails, a success stands, and retries go on as they would have.

        False if it has to wait for another attempt, which leaves all but that count as it was.
        """
        status, resume_at = self.status, self.next_attempt_at
        if self.is_final:
            self.replay(endpoint, now)
        elif not endpoint.enabled:
            raise EndpointDisabled
        elif self.resends_waiting >= _MAX_RESENDS_WAITING or self.resends_made >= _MAX_RESENDS_MADE:
            raise TooMany("This delivery has been resent too often while it is unfinished.", 60)
        elif self.status == "delivering" or self.is_due(now) or self.resending_from:
            self.resends_waiting += 1
            return False
        self._resend_next(status, resume_at, now)
        self.enqueue()
        return True

    def enqueue(self) -> None:
        """Keeps the lease token: a late outcome still counts until another attempt begins."""
        self.status, self.queued = "pending", True

    def hasten(self, now: datetime, *, as_resend: bool = False) -> None:
        """Makes a sleeping retry due, or puts a resend before it."""
        if as_resend and not self.resending_from and self.resends_made < _MAX_RESENDS_MADE:
            self._resend_next("pending", self.next_attempt_at, now)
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
        self.attempt_count = self.resends_made = self.resends_waiting = 0
        self.failure_reason = self.finished_at = self.payload_expires_at = None
        self.resending_from = self.resume_at = None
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
        if self.resending_from != "succeeded":
            self.last_error_type, self.last_error = DISABLED.error_type, DISABLED.error
        self.fail("webhook_disabled", keep_hours, now)

    def fail(self, reason: FailureReason, keep_hours: int, now: datetime) -> None:
        """Of one that had succeeded, it only calls the resend off."""
        if self.resending_from == "succeeded":
            self._finish("succeeded", keep_hours, now)
        else:
            self._finish("failed", keep_hours, now)
            self.failure_reason = reason

    def _go_on(self, to: Endpoint, status: Status, due: datetime | None, now: datetime) -> None:
        """To where an attempt has led, unless a resend has been waiting for that attempt."""
        if self.resends_waiting and self.payload_id and to.enabled:
            self.resends_waiting -= 1
            self._resend_next(status, due, now)
        elif due:
            self._sleep_until(due)
        elif status == "succeeded":
            self._finish(status, to.delivered_payload_retention_hours, now)
        else:
            self.fail("exhausted", to.undelivered_payload_retention_hours, now)

    def _resend_next(self, status: Status, resume_at: datetime | None, now: datetime) -> None:
        self.resending_from, self.resume_at = status, resume_at
        self._sleep_until(now)

    def _finish(self, status: Status, keep_hours: int, now: datetime) -> None:
        self.status, self.finished_at = status, now
        self.next_attempt_at = self.lease_token = self.resending_from = self.resume_at = None
        self.queued = self.has_workflow = False
        if self.payload_id is None:
            return
        until = now + timedelta(hours=keep_hours)
        if (until := min(until, self.payload_deadline or until)) > now:
            self.payload_expires_at = until
        else:
            self.payload_id, self.payload_scrubbed_at = None, now
            self.payload_retention_reason = "delivered" if status == "succeeded" else "expired"

    def _sleep_until(self, due: datetime) -> None:
        self.status, self.next_attempt_at = "pending", due
        self.queued, self.lease_token = False, None

    def _require_pending(self, verb: str) -> None:
        if self.status != "pending":
            raise Conflict(f"Only a pending delivery can be {verb}; this one is {self.status}.")
