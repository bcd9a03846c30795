"""The operator console: static files that call the public API with a session cookie."""
