"""Applies `store/migrations/` while the previous release goes on running."""
