"""A portal session's limits. Which operations it may call, each says itself."""

from collections.abc import Set
from datetime import timedelta

from domain.endpoint import Endpoint
from domain.errors import Forbidden

MAX_LIFETIME = timedelta(days=7)
TESTS_A_MINUTE = 30
# For each organization, in each API process.
REQUESTS_A_SECOND, REQUESTS_IN_A_BURST = 20, 200
MOST_STREAMS = 20

# Beside these, it may set the URL, `enabled`, the headers, the secret, `oauth2` and `tls`.
_OPTIONS = {"name", "subscribed_event_types", "channels", "filter", "rate_limit_per_minute"}


def check_options(given: Set[str]) -> None:
    if refused := sorted(given - _OPTIONS):
        raise Forbidden(f"A portal session may not set {', '.join(refused)}.")


def check_rate_limit(endpoint: Endpoint, default: int | None) -> None:
    """The default, or else its organization's, is a limit that the customer can only tighten."""
    wanted = endpoint.rate_limit_per_minute or endpoint.organization_rate_limit
    most = default or endpoint.organization_rate_limit
    if most is not None and (wanted is None or wanted > most):
        raise Forbidden(f"The rate limit can be at most {most:,} requests a minute.")


def check_room(endpoints: int, most: int) -> None:
    if endpoints >= most:
        hint = "Delete one that you no longer need."
        raise Forbidden(f"The limit of {most:,} endpoints has been reached.", hint)
