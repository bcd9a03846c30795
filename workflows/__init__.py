"""Temporal: the workflow definitions, and apart from them the client side."""
