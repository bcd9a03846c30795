-- No column here rewrites its table, and the previous release works without knowing of them.

CREATE TABLE event_types (
    name text COLLATE "C" PRIMARY KEY,
    description text NOT NULL,
    -- JSON as text, so that its numbers stay exact.
    schema text,
    examples text NOT NULL,
    archived boolean NOT NULL,
    enforce boolean NOT NULL,
    created_at timestamptz NOT NULL,
    updated_at timestamptz NOT NULL,
    -- By which a process knows whether it has compiled this schema before.
    schema_digest bytea,
    CONSTRAINT event_types_enforce_needs_schema CHECK (schema IS NOT NULL OR NOT enforce)
);

-- Numbers deliveries in the order of publishing, which their IDs follow only on one clock.
-- A cache would let two connections draw out of order.
CREATE SEQUENCE delivery_sequence CACHE 1;
-- So that a user who was granted only the tables can still insert a delivery.
GRANT USAGE ON SEQUENCE delivery_sequence TO PUBLIC;

-- The unfinished deliveries of ordered endpoints. store/lanes.py has the rules.
CREATE TABLE lanes (
    delivery_id text COLLATE "C" PRIMARY KEY,
    endpoint_id text COLLATE "C" NOT NULL,
    -- Empty for events that have none.
    ordering_key text COLLATE "C" NOT NULL,
    place bigint NOT NULL,
    under_way boolean NOT NULL DEFAULT false
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 2000,
        vacuum_truncate = false);
CREATE UNIQUE INDEX lanes_one_under_way ON lanes (endpoint_id, ordering_key) WHERE under_way;
CREATE INDEX lanes_waiting ON lanes (endpoint_id, ordering_key, place, delivery_id)
    WHERE NOT under_way;

-- step: transaction
ALTER TABLE endpoints
    ADD COLUMN filter text,
    ADD COLUMN channels text[] NOT NULL DEFAULT '{}',
    ADD COLUMN format text NOT NULL DEFAULT 'envelope',
    ADD COLUMN ordered boolean NOT NULL DEFAULT false,
    ADD COLUMN ever_ordered boolean NOT NULL DEFAULT false,
    ADD COLUMN regrouped_up_to text COLLATE "C";

-- step: transaction
ALTER TABLE events
    ADD COLUMN ordering_key text COLLATE "C",
    ADD COLUMN tags text[],
    ADD COLUMN channels text[];

-- step: transaction
-- Earlier rows read as 0, and their IDs order them.
ALTER TABLE deliveries ADD COLUMN sequence bigint NOT NULL DEFAULT 0;
ALTER TABLE deliveries ALTER sequence SET DEFAULT nextval('delivery_sequence');

-- step: transaction
-- A recovery walks by sequence and ID. It has passed the first pair, and ends at the last number.
ALTER TABLE recoveries
    ADD COLUMN passed_sequence bigint NOT NULL DEFAULT 0,
    ADD COLUMN passed_id text COLLATE "C" NOT NULL DEFAULT '',
    ADD COLUMN last_sequence bigint NOT NULL DEFAULT 9223372036854775807;

-- step: index
CREATE INDEX CONCURRENTLY deliveries_failed_in_sequence ON deliveries (endpoint_id, sequence, id)
    WHERE status = 'failed';

-- step: index
CREATE INDEX CONCURRENTLY endpoints_regrouping ON endpoints (id) WHERE regrouped_up_to IS NOT NULL;

-- step: index
CREATE INDEX CONCURRENTLY recoveries_by_endpoint ON recoveries (endpoint_id);
