-- Neither column rewrites its table, and the previous release works without knowing of them.

ALTER TABLE endpoints ADD COLUMN success_status_codes integer[] NOT NULL DEFAULT '{}';

-- For an event with an idempotency key: which deliveries its first answer showed as failed.
ALTER TABLE events ADD COLUMN born_failed json;
