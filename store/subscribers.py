"""What publishing reads before it writes. It is one query, because every publish waits for it."""

from domain.event import Subscriber
from domain.matching import subscriptions_matching
from store.database import Session


async def of_types(
    tx: Session, organization_ids: set[str], types: set[str], limit_each: int | None
) -> tuple[list[Subscriber], bool]:
    """The subscribers to any of these types, and whether any of them has an enforced schema."""
    # A kind of encryption that only a newer release knows must never mean plain text.
    rows = await tx.sql.fetch(
        """
        SELECT (SELECT true FROM event_types WHERE name = ANY ($4) AND enforce LIMIT 1), found.*
        FROM unnest($1::text[]) AS owner LEFT JOIN LATERAL (
            SELECT e.id, organization_id, subscribed_event_types, disabled_reason IS NULL,
                   encryption <> 'none', undelivered_payload_retention_hours, k.key_id, k.jwk,
                   format, ordered, channels, filter
            FROM endpoints e LEFT JOIN endpoint_keys k ON k.endpoint_id = e.id AND k.active
            WHERE organization_id = ANY (ARRAY[owner]) AND subscribed_event_types && $2
              AND disabled_reason IS DISTINCT FROM 'deleted'
            ORDER BY organization_id, e.id LIMIT $3) AS found ON true
        """,
        organization_ids,
        set().union(*map(subscriptions_matching, types)),
        limit_each,
        types,
    )
    return [Subscriber(*row[1:]) for row in rows if row[1]], bool(rows[0][0])
