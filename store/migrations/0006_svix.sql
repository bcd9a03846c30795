-- No column here rewrites its table, and the previous release works without knowing of them.

-- The `Idempotency-Key`s of the Svix API. store/request_keys.py has the rules.
CREATE TABLE request_keys (
    key text COLLATE "C" PRIMARY KEY,
    expires_at timestamptz NOT NULL,
    event_id text COLLATE "C",
    status integer,
    -- Sealed, because it can hold a token or a secret.
    answer bytea
);
CREATE INDEX request_keys_by_expiry ON request_keys (expires_at);

-- step: transaction
ALTER TABLE event_types
    ADD COLUMN schema_version text NOT NULL DEFAULT '1',
    ADD COLUMN other_schemas text,
    ADD COLUMN is_draft_7 boolean NOT NULL DEFAULT false,
    ADD COLUMN deprecated boolean NOT NULL DEFAULT false,
    ADD COLUMN group_name text,
    ADD COLUMN feature_flags text[] NOT NULL DEFAULT '{}';

-- step: transaction
ALTER TABLE portal_sessions ADD COLUMN feature_flags text[] NOT NULL DEFAULT '{}';

-- step: transaction
ALTER TABLE organizations
    ADD COLUMN updated_at timestamptz,
    ADD COLUMN imported_id text COLLATE "C",
    ADD COLUMN rate_limit_per_minute integer;

-- step: transaction
ALTER TABLE endpoints
    ADD COLUMN updated_at timestamptz,
    ADD COLUMN imported_id text COLLATE "C",
    -- A copy, so that no claim has to read the organization's row.
    ADD COLUMN organization_rate_limit integer;

-- step: transaction
ALTER TABLE events ADD COLUMN uid text COLLATE "C", ADD COLUMN payload_deadline timestamptz;

-- step: transaction
ALTER TABLE deliveries
    ADD COLUMN payload_deadline timestamptz,
    ADD COLUMN resending_from text,
    ADD COLUMN resume_at timestamptz,
    ADD COLUMN resends_waiting smallint NOT NULL DEFAULT 0,
    ADD COLUMN resends_made smallint NOT NULL DEFAULT 0;

-- step: transaction
ALTER TABLE attempts
    ADD COLUMN is_resend boolean NOT NULL DEFAULT false,
    ADD COLUMN is_erased boolean NOT NULL DEFAULT false;

-- step: transaction
ALTER TABLE recovery_reports
    ADD COLUMN selection json NOT NULL DEFAULT '{}',
    ADD COLUMN purpose text;

-- step: index
CREATE UNIQUE INDEX CONCURRENTLY organizations_imported_id_unique ON organizations (imported_id)
    WHERE imported_id IS NOT NULL AND deleted_at IS NULL;

-- step: index
CREATE UNIQUE INDEX CONCURRENTLY endpoints_imported_id_unique
    ON endpoints (organization_id, imported_id)
    WHERE imported_id IS NOT NULL AND disabled_reason IS DISTINCT FROM 'deleted';

-- step: index
CREATE UNIQUE INDEX CONCURRENTLY events_uid_unique ON events (organization_id, uid)
    WHERE uid IS NOT NULL;

-- step: index
CREATE INDEX CONCURRENTLY attempts_by_endpoint ON attempts (endpoint_id, started_at);
