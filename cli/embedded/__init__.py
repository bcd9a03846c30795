"""Real Postgres and a real Temporal server, from PyPI wheels, on loopback."""
