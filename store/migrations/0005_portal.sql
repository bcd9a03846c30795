-- No column here rewrites its table, and the previous release works without knowing of them.

CREATE TABLE portal_sessions (
    id text COLLATE "C" PRIMARY KEY,
    organization_id text COLLATE "C" NOT NULL REFERENCES organizations ON DELETE CASCADE,
    read_only boolean NOT NULL,
    created_at timestamptz NOT NULL,
    expires_at timestamptz NOT NULL,
    token_hash bytea NOT NULL CONSTRAINT portal_sessions_token_unique UNIQUE
);
CREATE INDEX portal_sessions_by_organization ON portal_sessions (organization_id, id);
CREATE INDEX portal_sessions_by_expiry ON portal_sessions (expires_at);

-- When an organization's portal sessions sent their test requests of the last minute.
CREATE TABLE portal_tests (
    organization_id text COLLATE "C" PRIMARY KEY REFERENCES organizations ON DELETE CASCADE,
    sent_at timestamptz[] NOT NULL
);

-- `events.tags` again, in the order in which a list reads them.
CREATE TABLE event_tags (
    organization_id text COLLATE "C" NOT NULL,
    tag text COLLATE "C" NOT NULL,
    event_id text COLLATE "C" NOT NULL,
    PRIMARY KEY (organization_id, tag, event_id)
);

-- step: transaction
-- JSON is held as text, so that its numbers stay exact.
ALTER TABLE organizations
    ADD COLUMN uid text COLLATE "C",
    ADD COLUMN metadata text NOT NULL DEFAULT '{}',
    ADD COLUMN endpoint_defaults text NOT NULL DEFAULT '{}',
    ADD COLUMN event_retention_hours integer NOT NULL DEFAULT 0,
    -- The name and the uid without case or accents. Null in rows that an earlier release wrote.
    ADD COLUMN searchable text COLLATE "C";

-- step: transaction
ALTER TABLE endpoints
    ADD COLUMN uid text COLLATE "C",
    ADD COLUMN metadata text NOT NULL DEFAULT '{}',
    ADD COLUMN announced_outage timestamptz,
    ADD COLUMN recovered_at timestamptz;

-- step: transaction
ALTER TABLE events
    -- While this is set, the event is one of its payload's holders.
    ADD COLUMN payload_expires_at timestamptz,
    ADD COLUMN payload_erased_at timestamptz;

-- step: transaction
-- What each recovery was asked for, and how far it has got. It outlives its row in `recoveries`.
CREATE TABLE recovery_reports (
    id text COLLATE "C" PRIMARY KEY,
    organization_id text COLLATE "C" NOT NULL,
    endpoint_id text COLLATE "C" NOT NULL REFERENCES endpoints ON DELETE CASCADE,
    created_at timestamptz NOT NULL,
    include text[] NOT NULL,
    skip_cancelled boolean NOT NULL,
    since timestamptz,
    until timestamptz,
    count integer NOT NULL,
    queued integer NOT NULL,
    skipped json NOT NULL,
    ended_at timestamptz,
    status text NOT NULL
);
CREATE INDEX recovery_reports_by_organization ON recovery_reports (organization_id, id);
CREATE INDEX recovery_reports_by_endpoint ON recovery_reports (endpoint_id, id);

-- step: transaction
ALTER TABLE recoveries ADD COLUMN stage text NOT NULL DEFAULT 'replaying';

-- step: backfill events by id
INSERT INTO event_tags
SELECT organization_id, unnest(tags), id FROM events WHERE id > $1 AND id <= $2
ON CONFLICT DO NOTHING;

-- step: index
CREATE UNIQUE INDEX CONCURRENTLY organizations_uid_unique ON organizations (uid)
    WHERE uid IS NOT NULL AND deleted_at IS NULL;

-- step: index
CREATE UNIQUE INDEX CONCURRENTLY endpoints_uid_unique ON endpoints (organization_id, uid)
    WHERE uid IS NOT NULL AND disabled_reason IS DISTINCT FROM 'deleted';

-- step: index
-- Publishing must not read past all that a customer has ever deleted.
CREATE INDEX CONCURRENTLY endpoints_live ON endpoints (organization_id, id)
    WHERE disabled_reason IS DISTINCT FROM 'deleted';

-- step: index
CREATE INDEX CONCURRENTLY endpoints_in_trouble ON endpoints (id)
    WHERE failing_since IS NOT NULL AND coalesce(disabled_reason, 'gone') IN ('gone', 'failing');

-- step: index
CREATE INDEX CONCURRENTLY endpoints_outage_unannounced ON endpoints (failing_since)
    WHERE failing_since IS NOT NULL AND disabled_reason IS NULL
      AND announced_outage IS DISTINCT FROM failing_since;

-- step: index
CREATE INDEX CONCURRENTLY endpoints_just_recovered ON endpoints (recovered_at)
    WHERE recovered_at IS NOT NULL;

-- step: index
CREATE INDEX CONCURRENTLY events_payload_expiry ON events (payload_expires_at)
    WHERE payload_expires_at IS NOT NULL;
