"""What counts as acceptable text from a user."""

import re

# Postgres refuses NUL and UTF-8 has no lone surrogates. Other controls would garble terminals.
_UNSTORABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def check_text(value: str) -> str:
    if match := _UNSTORABLE.search(value):
        raise ValueError(f"must not contain the character U+{ord(match[0]):04X}")
    return value


def printable(value: str) -> str:
    return _UNSTORABLE.sub("\ufffd", value)
