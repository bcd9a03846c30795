"""The `steadyhook` command: process wiring, the embedded stack, and a client of the API."""
