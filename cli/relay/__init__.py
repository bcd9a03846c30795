"""The outbox relay. It reads an application's table, and reaches us only through the HTTP API."""
