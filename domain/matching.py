"""Event types, and the subscriptions that match them."""

import re

OPERATIONAL_PREFIX = "steadyhook."
MAX_TYPE_LENGTH = 255

# A type travels in a header, so it is visible ASCII. `*` is kept for subscriptions.
_TYPE = rf"[!-)+-~]{{1,{MAX_TYPE_LENGTH}}}"
TYPE_PATTERN = f"^{_TYPE}$"
_IS_TYPE = re.compile(_TYPE).fullmatch
_IS_SUBSCRIPTION = re.compile(rf"\*|{_TYPE}(\.\*)?").fullmatch


def check_event_type(name: str) -> str:
    if not _IS_TYPE(name):
        raise ValueError(
            f"must be 1 to {MAX_TYPE_LENGTH} visible ASCII characters without spaces or *, "
            "such as invoice.paid"
        )
    if is_operational(name):
        raise ValueError(f"must not start with {OPERATIONAL_PREFIX!r}, which our own events use")
    return name


def check_subscription(pattern: str) -> str:
    if not _IS_SUBSCRIPTION(pattern):
        raise ValueError("must be *, a type such as invoice.paid, or a prefix such as invoice.*")
    if is_operational(pattern) and pattern.endswith("*"):
        raise ValueError("must name each of our own events, such as steadyhook.delivery.failed")
    return pattern


def is_operational(event_type: str) -> bool:
    return event_type.startswith(OPERATIONAL_PREFIX)


def subscriptions_matching(event_type: str) -> set[str]:
    """Every subscription that receives this type."""
    if is_operational(event_type):
        return {event_type}
    prefixes = {event_type[: at + 1] + "*" for at, char in enumerate(event_type) if char == "."}
    return {event_type, "*", *prefixes}
