from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import Query

from api.context import Reader
from api.routing import api_router
from api.schemas.analytics import (
    Analytics,
    AnalyticsQuery,
    BucketStatistics,
    EndpointStatistics,
    Statistics,
)
from api.schemas.envelope import One
from domain.errors import Invalid
from store import analytics

router = api_router("Analytics")

_SIZES = {"minute": timedelta(minutes=1), "hour": timedelta(hours=1), "day": timedelta(days=1)}
_MAX_BUCKETS = 2500
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@router.get("/analytics")
async def get_analytics(
    tenant: Reader, query: Annotated[AnalyticsQuery, Query()]
) -> One[Analytics]:
    """Success rate, latency and error types of the attempts that began in a range."""
    until = query.until or tenant.now()
    since, size = query.since or until - timedelta(hours=24), _SIZES[query.bucket]
    if until < since:
        raise Invalid("until", "must not be before since")
    if (until - since) / size > _MAX_BUCKETS:
        raise Invalid(
            "bucket", f"gives over {_MAX_BUCKETS} buckets for this range; use a larger one"
        )
    async with tenant.database.report_turns, tenant.database.session() as session:
        tallies = await analytics.tallies(
            session, tenant.organization_id, query.endpoint_id, since, until, size
        )
    by_bucket = {tally.bucket: tally for tally in tallies if tally.endpoint_id is None}
    first = since - (since - _EPOCH) % size
    starts = [first + size * number for number in range((until - first) // size + 1)]
    by_endpoint = [
        EndpointStatistics.of(tally, endpoint_id=tally.endpoint_id)
        for tally in tallies
        if tally.endpoint_id
    ]
    return One(
        data=Analytics(
            since=since,
            until=until,
            bucket=query.bucket,
            totals=Statistics.of(by_bucket.get(None)),
            buckets=[BucketStatistics.of(by_bucket.get(start), start=start) for start in starts],
            endpoints=sorted(by_endpoint, key=lambda each: (-each.failed, each.endpoint_id)),
        )
    )
