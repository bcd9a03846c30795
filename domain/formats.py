"""The body of a webhook. It is stored as an envelope, from which the other format is cut."""

from datetime import datetime
from functools import lru_cache
from typing import Literal

import msgspec

from domain.clock import rfc3339

Format = Literal["envelope", "data"]

# An event's type cannot hold this, because a quote inside a JSON string is escaped.
_BEFORE_DATA = b',"data":'
_format_time = lru_cache(maxsize=8)(rfc3339)  # A batch shares one time.


def body_of(event_id: str, event_type: str, created_at: datetime, data: bytes) -> bytes:
    return b'{"id":"%b","type":%b,"created_at":"%b","data":%b}' % (
        event_id.encode(),
        msgspec.json.encode(event_type),
        _format_time(created_at).encode(),
        data,
    )


def in_format(envelope: bytes, format: Format) -> bytes:
    if format != "data":
        return envelope
    return envelope[envelope.index(_BEFORE_DATA) + len(_BEFORE_DATA) : -1]
