-- Insert a row in the transaction that causes the event. `steadyhook outbox relay` publishes the
-- row once it is committed, and then deletes it. It needs SELECT, UPDATE and DELETE on this table.
CREATE TABLE IF NOT EXISTS steadyhook_outbox (
    -- The organization's uid or ID, or 'default'.
    organization text COLLATE "C" NOT NULL,
    type text NOT NULL,
    -- JSON. As text it keeps its bytes, and a mistake in it cannot fail your transaction.
    data text NOT NULL,

    -- These may be left null.
    idempotency_key text,
    ordering_key text,
    tags text[],
    channels text[],
    traceparent text,

    -- These fill themselves.
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- Makes the row one event through any crash. Unlike an ID, it is never used again.
    uuid uuid NOT NULL DEFAULT gen_random_uuid(),
    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    -- Why the row was refused. Set it back to null to have the row tried again.
    error text
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000,
        vacuum_truncate = false);

CREATE INDEX IF NOT EXISTS steadyhook_outbox_waiting
    ON steadyhook_outbox (id) WHERE error IS NULL;
CREATE INDEX IF NOT EXISTS steadyhook_outbox_turns
    ON steadyhook_outbox (organization, id) WHERE error IS NULL;
CREATE INDEX IF NOT EXISTS steadyhook_outbox_refused
    ON steadyhook_outbox (id) WHERE error IS NOT NULL;
