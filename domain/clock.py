"""Time is handed in, so that it can follow Temporal's clock when that skips ahead."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache

Clock = Callable[[], datetime]


def system_clock() -> datetime:
    return whole_milliseconds(datetime.now(UTC))


def whole_milliseconds(moment: datetime) -> datetime:
    """IDs and the API carry milliseconds, so a time read back compares equal to the stored one."""
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000)


# Events that commit together share one time, which each shows several times.
@lru_cache(maxsize=16)
def rfc3339(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
