"""The daily summary of failed deliveries."""

from datetime import UTC, datetime

from domain.alerts import Alert
from store import publishing
from store.database import SLOW_STATEMENT_SECONDS, Session

_MAX_ENDPOINTS_LISTED = 100


async def organizations_with_failures(tx: Session) -> list[str]:
    rows = await tx.sql.fetch(
        """
        SELECT id FROM organizations o WHERE deleted_at IS NULL AND
            (SELECT true FROM deliveries WHERE status = 'failed' AND organization_id = o.id LIMIT 1)
        """,
        timeout=SLOW_STATEMENT_SECONDS,
    )
    return [row[0] for row in rows]


async def summarize(tx: Session, organization_id: str, now: datetime) -> bool:
    """False if the organization has had its summary on this UTC day, or needs none."""
    await tx.sql.execute(
        "SELECT FROM organizations WHERE id = $1 FOR NO KEY UPDATE",
        organization_id,
        timeout=SLOW_STATEMENT_SECONDS,
    )
    previous: datetime | None = await tx.sql.fetchval(
        "SELECT made_at FROM summaries WHERE organization_id = $1", organization_id
    )
    today = now.astimezone(UTC).date()
    if previous and previous.astimezone(UTC).date() >= today:
        return False
    rows = await tx.sql.fetch(
        """
        SELECT endpoint_id, (SELECT name FROM endpoints WHERE id = endpoint_id) AS endpoint_name,
               count(*) AS failed_count,
               count(*) FILTER (WHERE coalesce(finished_at > $2, true)) AS new_count
        FROM deliveries WHERE status = 'failed' AND organization_id = $1
        GROUP BY endpoint_id ORDER BY failed_count DESC, endpoint_id
        """,
        organization_id,
        previous,
        timeout=SLOW_STATEMENT_SECONDS,
    )
    if not rows:
        return False
    details = {
        "date": today.isoformat(),
        "failed_count": sum(row["failed_count"] for row in rows),
        "new_count": sum(row["new_count"] for row in rows),
        "endpoints": [dict(row) for row in rows[:_MAX_ENDPOINTS_LISTED]],
    }
    await tx.sql.execute(
        """
        INSERT INTO summaries (organization_id, made_at) VALUES ($1, $2)
        ON CONFLICT (organization_id) DO UPDATE SET made_at = excluded.made_at
        """,
        organization_id,
        now,
    )
    await publishing.raise_alerts(tx, [Alert(organization_id, "daily_summary", details)], now)
    return True
