-- IDs use the "C" collation: they sort by time, bytewise. The tables written for every delivery
-- have no foreign keys, which would lock one hot endpoint row per insert; store/purge.py deletes
-- their rows together.

CREATE TABLE installation (
    singleton boolean PRIMARY KEY DEFAULT true CONSTRAINT installation_one_row CHECK (singleton),
    -- Keys the idempotency hashes. Sealed, so that it outlives a change of encryption key.
    hash_key bytea NOT NULL
);

CREATE TABLE organizations (
    id text COLLATE "C" PRIMARY KEY,
    name text NOT NULL,
    is_default boolean NOT NULL DEFAULT false,
    created_at timestamptz NOT NULL,
    deleted_at timestamptz
);
CREATE INDEX organizations_deleted ON organizations (deleted_at) WHERE deleted_at IS NOT NULL;

INSERT INTO organizations (id, name, is_default, created_at)
SELECT 'org_' || lpad(to_hex((extract(epoch FROM moment) * 1000)::bigint), 12, '0')
           || left(md5(gen_random_uuid()::text), 20),
       'default', true, moment
FROM date_trunc('milliseconds', now()) AS moment;

CREATE TABLE api_keys (
    id text COLLATE "C" PRIMARY KEY,
    organization_id text COLLATE "C" REFERENCES organizations ON DELETE CASCADE,
    name text NOT NULL,
    scopes text[] NOT NULL,
    token_hash bytea NOT NULL CONSTRAINT api_keys_token_unique UNIQUE,
    created_at timestamptz NOT NULL,
    CONSTRAINT api_keys_global_only_publishes
        CHECK (organization_id IS NOT NULL OR scopes = '{publish}')
);
CREATE INDEX api_keys_by_organization ON api_keys (organization_id, id);

CREATE TABLE console_sessions (
    token_hash bytea PRIMARY KEY,
    -- Null for the admin key, whose sessions end with it because it keys their token hash.
    api_key_id text COLLATE "C" REFERENCES api_keys ON DELETE CASCADE,
    expires_at timestamptz NOT NULL
);

CREATE TABLE members (
    id text COLLATE "C" PRIMARY KEY,
    organization_id text COLLATE "C" NOT NULL REFERENCES organizations ON DELETE CASCADE,
    email text NOT NULL,
    role text NOT NULL CONSTRAINT members_role_known CHECK (role IN ('owner', 'admin', 'member')),
    created_at timestamptz NOT NULL,
    mail_not_before timestamptz
);
CREATE UNIQUE INDEX members_email_unique ON members (organization_id, lower(email));

CREATE TABLE endpoints (
    id text COLLATE "C" PRIMARY KEY,
    organization_id text COLLATE "C" NOT NULL REFERENCES organizations ON DELETE CASCADE,
    created_at timestamptz NOT NULL,
    name text,
    -- Sealed JSON: the URL, custom headers and signing secrets.
    credentials bytea NOT NULL,
    subscribed_event_types text[] NOT NULL,
    retry_policy json NOT NULL,
    timeout_seconds integer NOT NULL,
    max_redirects integer NOT NULL,
    max_concurrency integer NOT NULL,
    rate_limit_per_minute integer,
    signature_scheme text NOT NULL,
    encryption text NOT NULL,
    undelivered_payload_retention_hours integer NOT NULL,
    delivered_payload_retention_hours integer NOT NULL,
    auto_disable_after_hours integer,
    disable_on_410 boolean NOT NULL,
    -- Null while enabled. A deleted endpoint keeps its row, with the reason 'deleted'.
    disabled_reason text,
    failing_since timestamptz,
    draining boolean NOT NULL,
    -- The rate limit's next free turn, by Postgres's clock, which all workers share.
    next_send_at timestamptz NOT NULL DEFAULT now()
) WITH (fillfactor = 70);
CREATE INDEX endpoints_by_organization ON endpoints (organization_id, id);
CREATE INDEX endpoints_draining ON endpoints (id) WHERE draining;

CREATE TABLE endpoint_keys (
    id text COLLATE "C" PRIMARY KEY,
    endpoint_id text COLLATE "C" NOT NULL REFERENCES endpoints ON DELETE CASCADE,
    key_id text NOT NULL,
    jwk json NOT NULL,
    active boolean NOT NULL,
    created_at timestamptz NOT NULL,
    CONSTRAINT endpoint_keys_key_id_unique UNIQUE (endpoint_id, key_id)
);
CREATE UNIQUE INDEX endpoint_keys_one_active ON endpoint_keys (endpoint_id) WHERE active;

CREATE TABLE events (
    id text COLLATE "C" PRIMARY KEY,
    organization_id text COLLATE "C" NOT NULL,
    type text COLLATE "C" NOT NULL,
    created_at timestamptz NOT NULL,
    idempotency_key text COLLATE "C",
    content_hash bytea
);
CREATE INDEX events_by_organization ON events (organization_id, id);
CREATE INDEX events_by_type ON events (organization_id, type, id);
CREATE UNIQUE INDEX events_idempotency_key_unique ON events (organization_id, idempotency_key)
    WHERE idempotency_key IS NOT NULL;

CREATE TABLE payloads (
    id text COLLATE "C" PRIMARY KEY,
    -- How many deliveries still need it.
    holders integer NOT NULL,
    body bytea NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.02);
-- Ciphertext does not compress.
ALTER TABLE payloads ALTER body SET STORAGE EXTERNAL;

CREATE TABLE deliveries (
    id text COLLATE "C" PRIMARY KEY,
    organization_id text COLLATE "C" NOT NULL,
    event_id text COLLATE "C" NOT NULL,
    event_type text NOT NULL,
    endpoint_id text COLLATE "C" NOT NULL,
    created_at timestamptz NOT NULL,
    payload_id text COLLATE "C",
    next_attempt_at timestamptz,
    status text COLLATE "C" NOT NULL DEFAULT 'pending' CONSTRAINT deliveries_status_known
        CHECK (status IN ('pending', 'delivering', 'succeeded', 'failed')),
    failure_reason text,
    run integer NOT NULL DEFAULT 1,
    attempt_count integer NOT NULL DEFAULT 0,
    last_attempt_at timestamptz,
    last_status_code integer,
    last_error_type text,
    last_error text,
    payload_expires_at timestamptz,
    payload_scrubbed_at timestamptz,
    payload_retention_reason text,
    finished_at timestamptz,
    queued boolean NOT NULL DEFAULT true,
    has_workflow boolean NOT NULL DEFAULT false,
    lease_token bigint
) WITH (autovacuum_vacuum_scale_factor = 0.05);
-- A list without a status filter merges one scan per status, so these two serve every list.
CREATE INDEX deliveries_by_organization ON deliveries (status, organization_id, id);
CREATE INDEX deliveries_by_endpoint ON deliveries (endpoint_id, status, id);
CREATE INDEX deliveries_by_event ON deliveries (event_id);
CREATE INDEX deliveries_asleep ON deliveries (next_attempt_at)
    WHERE status = 'pending' AND NOT queued;
CREATE INDEX deliveries_reset ON deliveries (finished_at)
    WHERE status = 'pending' AND finished_at IS NOT NULL;
CREATE INDEX deliveries_payload_expiry ON deliveries (payload_expires_at)
    WHERE payload_expires_at IS NOT NULL AND payload_id IS NOT NULL;

CREATE TABLE attempts (
    delivery_id text COLLATE "C" NOT NULL,
    run integer NOT NULL,
    number integer NOT NULL,
    organization_id text COLLATE "C" NOT NULL,
    endpoint_id text COLLATE "C" NOT NULL,
    started_at timestamptz NOT NULL,
    duration_ms integer NOT NULL,
    status_code integer,
    error_type text,
    error text,
    response_excerpt bytea,
    PRIMARY KEY (delivery_id, run, number)
);
CREATE INDEX attempts_by_time ON attempts (organization_id, started_at);

-- Whatever statement takes a payload from a delivery, its excerpts go with it, and the payload
-- goes with its last holder.
CREATE FUNCTION release_payloads() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    delivery_ids text[];
    payload_ids text[];
BEGIN
    SELECT array_agg(id), array_agg(payload_id) INTO delivery_ids, payload_ids
    FROM (SELECT id, payload_id FROM before WHERE payload_id IS NOT NULL
          EXCEPT SELECT id, payload_id FROM after) AS released;
    IF delivery_ids IS NULL THEN
        RETURN NULL;
    END IF;
    UPDATE attempts SET response_excerpt = NULL
    WHERE delivery_id = ANY (delivery_ids) AND response_excerpt IS NOT NULL;
    -- Locked first and in order, so that two last holders finishing at once count each other.
    PERFORM FROM payloads WHERE id = ANY (payload_ids) ORDER BY id FOR UPDATE;
    MERGE INTO payloads
    USING (SELECT id, count(*) AS holders FROM unnest(payload_ids) AS id GROUP BY id) AS released
    ON payloads.id = released.id AND payloads.id = ANY (payload_ids)
    WHEN MATCHED AND payloads.holders <= released.holders THEN DELETE
    WHEN MATCHED THEN UPDATE SET holders = payloads.holders - released.holders;
    RETURN NULL;
END $$;
CREATE TRIGGER deliveries_release_payloads AFTER UPDATE ON deliveries
    REFERENCING OLD TABLE AS before NEW TABLE AS after
    FOR EACH STATEMENT EXECUTE FUNCTION release_payloads();

-- Deliveries that are due and wait for room. Apart from `deliveries`, so that the dispatcher's
-- work does not grow with history and vacuum stays cheap.
CREATE TABLE backlog (
    delivery_id text COLLATE "C" PRIMARY KEY,
    endpoint_id text COLLATE "C" NOT NULL,
    due_at timestamptz NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 2000,
        vacuum_truncate = false);
CREATE INDEX backlog_by_endpoint ON backlog (endpoint_id, due_at);

-- One row per attempt in flight, or per delivery a dispatcher has just handed to Temporal.
CREATE TABLE slots (
    delivery_id text COLLATE "C" PRIMARY KEY,
    endpoint_id text COLLATE "C" NOT NULL,
    -- The dispatcher, until the attempt begins.
    reserved_by bigint,
    expires_at timestamptz NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 2000,
        vacuum_truncate = false);
CREATE INDEX slots_by_endpoint ON slots (endpoint_id);
CREATE INDEX slots_by_expiry ON slots (expires_at);

-- Signals that a worker has yet to send.
CREATE TABLE outbox (
    id bigint GENERATED ALWAYS AS IDENTITY,
    -- It only closes a finished delivery's workflow, so the others go first.
    can_wait boolean NOT NULL,
    signal json NOT NULL,
    PRIMARY KEY (can_wait, id)
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 2000);

-- Recover calls that are still under way.
CREATE TABLE recoveries (
    id text COLLATE "C" PRIMARY KEY,
    endpoint_id text COLLATE "C" NOT NULL REFERENCES endpoints ON DELETE CASCADE,
    after_id text COLLATE "C" NOT NULL,
    before_id text COLLATE "C" NOT NULL
);

CREATE TABLE notifications (
    id text COLLATE "C" PRIMARY KEY,
    organization_id text COLLATE "C" NOT NULL,
    member_id text COLLATE "C",
    kind text NOT NULL,
    details json NOT NULL,
    created_at timestamptz NOT NULL,
    read_at timestamptz,
    mail_pending boolean NOT NULL
);
CREATE INDEX notifications_by_organization ON notifications (organization_id, id);
CREATE INDEX notifications_by_member ON notifications (member_id, id);
CREATE INDEX notifications_by_kind ON notifications (organization_id, kind, id);
CREATE INDEX notifications_unread ON notifications (organization_id, id) WHERE read_at IS NULL;
CREATE INDEX notifications_to_mail ON notifications (member_id) WHERE mail_pending;

-- Each organization's latest daily summary.
CREATE TABLE summaries (
    organization_id text COLLATE "C" PRIMARY KEY REFERENCES organizations ON DELETE CASCADE,
    made_at timestamptz NOT NULL
);
