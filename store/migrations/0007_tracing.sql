-- The column does not rewrite its table, and the previous release works without knowing of it.

-- The span that published the event, which its attempts continue. Null while tracing is off.
ALTER TABLE events ADD COLUMN traceparent text;
