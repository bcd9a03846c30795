"""All SQL. Functions take a `Session`, and asyncpg's errors stop here."""
