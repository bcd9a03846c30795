"""Counting the rows of `attempts`."""

from collections import Counter
from datetime import datetime, timedelta
from typing import get_args

from domain.analytics import Tally
from domain.statuses import ErrorType
from store.database import SLOW_STATEMENT_SECONDS, Session

_ERROR_TYPES: tuple[ErrorType, ...] = get_args(ErrorType)
_ERROR_COUNTS = ", ".join(f"count(*) FILTER (WHERE error_type = '{t}')" for t in _ERROR_TYPES)


async def tallies(
    session: Session,
    organization_id: str,
    endpoint_id: str | None,
    since: datetime,
    until: datetime,
    bucket: timedelta,
) -> list[Tally]:
    """Error types that a newer release has written are counted too, under their own names."""
    rows = await session.sql.fetch(
        f"""
        SELECT bucket, endpoint_id, count(*),
               percentile_disc(ARRAY[0.5, 0.95, 0.99]) WITHIN GROUP (ORDER BY duration_ms),
               ARRAY[{_ERROR_COUNTS}],
               array_agg(error_type) FILTER (WHERE error_type <> ALL ($6))
        FROM attempts, date_bin($5, started_at, 'epoch') AS bucket
        WHERE organization_id = $1 AND endpoint_id = coalesce($2, endpoint_id)
          AND started_at BETWEEN $3 AND $4
        GROUP BY GROUPING SETS ((), (bucket), (endpoint_id))
        """,
        organization_id,
        endpoint_id,
        since,
        until,
        bucket,
        _ERROR_TYPES,
        timeout=SLOW_STATEMENT_SECONDS,
    )
    return [
        Tally(
            start,
            id,
            count,
            latency,
            {t: n for t, n in zip(_ERROR_TYPES, errors, strict=True) if n} | Counter(newer),
        )
        for start, id, count, latency, errors, newer in rows
    ]
