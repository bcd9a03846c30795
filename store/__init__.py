"""Tables and their SQL. Functions take a `Session`, and asyncpg's errors stop here."""
