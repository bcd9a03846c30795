"""Svix's API, under `/api/v1`: a translation over the operations that the native API calls."""
