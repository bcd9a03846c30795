"""Steadyhook's own API, under `/v1`."""
