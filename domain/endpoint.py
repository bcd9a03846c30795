"""An endpoint, and the rules for changing one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal

from domain import signing
from domain.attempt import DISABLED, Attempt
from domain.circuit import Breaker, Circuit
from domain.errors import Invalid
from domain.guard import AddressGuard, literal_address
from domain.retry import RetryPolicy
from domain.signing import SignatureScheme
from domain.statuses import DisabledReason
from domain.text import about_invisible, check_visible, trimmed
from domain.urls import MASK, masked, parse_target

Encryption = Literal["none", "jwe"]
RetentionHours = Literal[0, 24, 72, 168]

MAX_RETIRING_SECRETS = 4

_DOT_SEGMENT = re.compile(r"[^?#]*/\.\.?(?:[/?#]|$)")
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]{1,128}")
_HEADER_VALUE = re.compile(r"[\t -~]{0,8192}")
_RESERVED_HEADERS = {
    *("webhook-id", "webhook-timestamp", "webhook-signature"),
    *("x-webhook-event", "x-webhook-signature"),
    *("host", "content-type", "content-length", "content-encoding", "transfer-encoding"),
    *("connection", "keep-alive", "upgrade", "expect", "te", "trailer", "proxy-authorization"),
}


@dataclass(slots=True, repr=False)
class Credentials:
    """The parts of an endpoint that are encrypted at rest."""

    url: str = ""
    signing_secret: str = ""
    headers: dict[str, str] = field(default_factory=dict)
    # Earlier secrets, oldest first, each with the end of its grace period.
    retiring: list[tuple[str, datetime]] = field(default_factory=list)

    def signing_secrets(self, now: datetime) -> list[str]:
        return [*(secret for secret, until in self.retiring if now < until), self.signing_secret]

    def rotate(self, secret: str, grace: timedelta, now: datetime) -> None:
        """No earlier secret outlives this grace period, so a grace of 0 revokes them all."""
        deadline = now + grace
        earlier = [*self.retiring, (self.signing_secret, deadline)]
        capped = [(old, min(until, deadline)) for old, until in earlier]
        self.retiring = [pair for pair in capped if now < pair[1]][-MAX_RETIRING_SECRETS:]
        self.signing_secret = secret

    def use_scheme(self, scheme: SignatureScheme, imported: str | None) -> None:
        if imported is not None:
            self.signing_secret, self.retiring = signing.check_secret(scheme, imported), []
        elif not signing.suits(scheme, self.signing_secret):
            self.signing_secret, self.retiring = signing.successor(scheme, self.signing_secret), []

    def set_url(self, url: str, guard: AddressGuard) -> bool:
        """Says whether it changed. The masked form, as read from the API, leaves it as it is."""
        if self.url and url in (self.url, masked(self.url)):
            return False
        try:
            url = check_visible(trimmed(url))
            target = parse_target(url)
        except ValueError as error:
            raise Invalid("url", str(error)) from None
        if _DOT_SEGMENT.match(url):
            raise Invalid(
                "url", "must not have . or .. as a path segment, which would be rewritten"
            )
        if refusal := guard.host_refusal(target.host):
            raise Invalid("url", refusal)
        address = literal_address(target.host.rstrip("."))
        if address and address.version == 4 and str(address) != target.host:
            raise Invalid("url", f"must spell its address as {address}")
        if target.authorization and url == masked(url):
            raise Invalid("url", f"has {MASK} in place of its credentials; give them again")
        changed, self.url = url != self.url, url
        return changed

    def set_headers(self, headers: Mapping[str, str]) -> None:
        """A masked value, as read from the API, keeps that header's value."""
        if len({name.lower() for name in headers}) < len(headers):
            raise Invalid("headers", "names one header twice")
        for name, value in headers.items():
            if not _HEADER_NAME.fullmatch(name):
                raise Invalid("headers", f"{name[:40]!a} is not a valid header name")
            if name.lower() in _RESERVED_HEADERS:
                raise Invalid(f"headers.{name}", "is set by Steadyhook and cannot be overridden")
            if not _HEADER_VALUE.fullmatch(value):
                raise Invalid(f"headers.{name}", _header_value_problem(value))
            if value == MASK and name not in self.headers:
                raise Invalid(f"headers.{name}", f"has {MASK} in place of its value")
        self.headers = {
            name: self.headers[name] if value == MASK else value.strip()
            for name, value in headers.items()
        }


def _header_value_problem(value: str) -> str:
    return f"must be printable ASCII, up to 8192 characters{about_invisible(value)}"


@dataclass(slots=True)
class Endpoint:
    id: str
    organization_id: str
    created_at: datetime
    name: str | None
    subscribed_event_types: list[str]
    retry_policy: RetryPolicy
    timeout_seconds: int
    max_redirects: int
    max_concurrency: int
    rate_limit_per_minute: int | None
    signature_scheme: SignatureScheme
    encryption: Encryption
    undelivered_payload_retention_hours: RetentionHours
    delivered_payload_retention_hours: RetentionHours
    auto_disable_after_hours: int | None
    disable_on_410: bool
    success_status_codes: list[int]
    circuit_breaker: Breaker | None = None
    disabled_reason: DisabledReason | None = None
    # The first of the failures that have followed each other without a success.
    failing_since: datetime | None = None
    # Disabled, with unfinished deliveries still to be failed.
    draining: bool = False
    circuit: Circuit = field(default_factory=Circuit)

    @property
    def enabled(self) -> bool:
        return self.disabled_reason is None

    @property
    def health(self) -> tuple[object, ...]:
        """All that an attempt can change, to tell whether one has."""
        return self.disabled_reason, self.failing_since, self.circuit

    def disable(self, reason: DisabledReason) -> None:
        self.disabled_reason, self.draining, self.circuit = reason, True, Circuit()

    def enable(self) -> None:
        self.disabled_reason, self.failing_since, self.draining = None, None, False

    def forget_failures(self, now: datetime) -> None:
        """For a new URL, which is not to blame for what the old one did."""
        self.failing_since, self.circuit = None, self.circuit.closed(now)

    def observe(self, attempt: Attempt, now: datetime) -> None:
        """Follows the endpoint's health, and disables it when it is gone or only ever fails."""
        if not self.enabled or attempt.outcome == DISABLED:
            return
        if breaker := self.circuit_breaker:
            self.circuit = self.circuit.after(attempt, breaker, self.max_concurrency, now)
        if attempt.outcome.succeeded:
            self.failing_since = None
            return
        self.failing_since = self.failing_since or now
        hours = self.auto_disable_after_hours
        if self.is_gone(attempt.outcome.status_code):
            self.disable("gone")
        elif hours is not None and now - self.failing_since >= timedelta(hours=hours):
            self.disable("failing")

    def accepts(self, status_code: int) -> bool:
        return 200 <= status_code < 300 or status_code in self.success_status_codes

    def is_gone(self, status_code: int | None) -> bool:
        return status_code == 410 and self.disable_on_410
