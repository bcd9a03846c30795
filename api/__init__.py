"""The HTTP layer: it authenticates, validates, calls the store, and signals workflows."""
