"""Retry policies: how long to wait after a failed attempt."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from random import Random
from typing import Literal

from typing_extensions import TypedDict

MINUTE, HOUR, DAY = 60, 3600, 86400
MAX_RETRY_AFTER = DAY


class Delays(TypedDict):
    delays_seconds: Sequence[float]
    jitter: float


PolicyName = Literal["standard", "exponential", "short", "quarter_hourly"]
RetryPolicy = PolicyName | Delays

_NAMED: dict[PolicyName, Delays] = {
    "standard": Delays(
        delays_seconds=(5, 5 * MINUTE, 30 * MINUTE, 2 * HOUR, 5 * HOUR, 10 * HOUR, 10 * HOUR),
        jitter=0,
    ),
    "exponential": Delays(delays_seconds=[min(6**n, DAY) for n in range(9)], jitter=1),
    "short": Delays(delays_seconds=(MINUTE, 15 * MINUTE, HOUR, 6 * HOUR), jitter=0),
    "quarter_hourly": Delays(delays_seconds=(15 * MINUTE,) * 4, jitter=0),
}


def next_attempt_at(
    policy: RetryPolicy, attempts_made: int, now: datetime, random: Random, at_least: float = 0
) -> datetime | None:
    """When to try again, or None if the policy has no attempt left."""
    table = _NAMED[policy] if isinstance(policy, str) else policy
    if attempts_made > len(table["delays_seconds"]):
        return None
    delay = table["delays_seconds"][attempts_made - 1]
    if policy == "quarter_hourly":
        delay -= now.timestamp() % delay
    delay *= 1 - table["jitter"] * random.random()
    return now + timedelta(milliseconds=round(max(delay, at_least) * 1000))


def retry_after_seconds(status_code: int | None, header: str | None, now: datetime) -> float:
    """The wait an endpoint asked for: 0 if it asked for none, or for nonsense."""
    if status_code not in (429, 503) or not header:
        return 0
    header = header.strip()
    if header.isascii() and header.isdigit():
        return min(float(header), MAX_RETRY_AFTER)
    try:
        moment = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return 0
    wait = moment.replace(tzinfo=moment.tzinfo or UTC) - now
    return min(max(wait.total_seconds(), 0), MAX_RETRY_AFTER)
