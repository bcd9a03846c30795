-- No column here rewrites its table, and the previous release works without knowing of them.

-- The breaker's settings, and then the fields of `Circuit` in domain/circuit.py.
ALTER TABLE endpoints
    ADD COLUMN circuit_breaker json,
    ADD COLUMN circuit_failures integer NOT NULL DEFAULT 0,
    ADD COLUMN circuit_opened_at timestamptz,
    ADD COLUMN circuit_probe_at timestamptz,
    ADD COLUMN circuit_probe_interval integer NOT NULL DEFAULT 0,
    ADD COLUMN circuit_concurrency integer,
    ADD COLUMN circuit_closed_at timestamptz,
    ADD COLUMN circuit_woken_up_to text COLLATE "C" NOT NULL DEFAULT '';

-- step: transaction
-- Null for an event of an earlier release, whose deliveries are counted when it is read.
ALTER TABLE events ADD COLUMN delivery_count integer;

-- step: transaction
-- When its workflow last worked on it. The workers' upkeep advances those that have none.
ALTER TABLE recoveries ADD COLUMN driven_at timestamptz;

-- step: index
CREATE INDEX CONCURRENTLY endpoints_circuit_open ON endpoints (circuit_opened_at)
    WHERE circuit_opened_at IS NOT NULL;

-- step: index
CREATE INDEX CONCURRENTLY endpoints_circuit_just_closed ON endpoints (circuit_closed_at)
    WHERE circuit_closed_at IS NOT NULL;

-- step: index
CREATE INDEX CONCURRENTLY outbox_by_organization
    ON outbox ((signal ->> 'organization_id') COLLATE "C", can_wait, id);

-- step: index
CREATE INDEX CONCURRENTLY deliveries_asleep_by_organization
    ON deliveries (organization_id, next_attempt_at) WHERE status = 'pending' AND NOT queued;

-- step: index
-- With the ID, so that a wide event's deliveries can be read a page at a time.
CREATE INDEX CONCURRENTLY deliveries_of_event ON deliveries (event_id, id);

-- step: transaction
DROP INDEX deliveries_by_event;
