"""The outbox: one table in an application's own Postgres, and none of ours."""
