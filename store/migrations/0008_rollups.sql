-- Nothing here rewrites a table, and the previous release works without knowing of it.

-- The attempts of an organization's busy periods, counted. store/rollups.py has the rules.
CREATE TABLE rollups (
    organization_id text COLLATE "C" NOT NULL,
    seconds integer NOT NULL,
    start timestamptz NOT NULL,
    endpoint_id text COLLATE "C" NOT NULL,
    -- Rounded, each with the number of attempts that took so long.
    durations_ms integer[] NOT NULL,
    counts integer[] NOT NULL,
    -- Likewise for the attempts that failed. Null if none did.
    error_types text[],
    error_counts integer[],
    PRIMARY KEY (organization_id, seconds, start, endpoint_id)
);
CREATE INDEX rollups_by_age ON rollups (start);

CREATE TABLE rollup_progress (
    organization_id text COLLATE "C" PRIMARY KEY REFERENCES organizations ON DELETE CASCADE,
    -- Each period that ended by then has been rolled up, if it was busy.
    up_to timestamptz NOT NULL
);

-- Attempts that were recorded so long after they began, as after an outage, that a rollup may have
-- missed them.
CREATE TABLE late_attempts (
    organization_id text COLLATE "C" NOT NULL,
    started_at timestamptz NOT NULL,
    id bigint GENERATED ALWAYS AS IDENTITY,
    PRIMARY KEY (organization_id, started_at, id)
);

-- step: transaction
-- In the signal queue: no workflow is known to be running for that delivery.
ALTER TABLE outbox ADD COLUMN is_first boolean NOT NULL DEFAULT false;

-- step: transaction
-- A trigger, so that it covers what the previous release records, and imports in SQL.
CREATE FUNCTION note_late_attempts() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    late_before timestamptz := clock_timestamp() - interval '2 minutes';
BEGIN
    IF EXISTS (SELECT FROM recorded WHERE started_at < late_before) THEN
        INSERT INTO late_attempts (organization_id, started_at)
        SELECT organization_id, min(started_at) FROM recorded WHERE started_at < late_before
        GROUP BY organization_id;
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER attempts_note_late AFTER INSERT ON attempts REFERENCING NEW TABLE AS recorded
    FOR EACH STATEMENT EXECUTE FUNCTION note_late_attempts();
