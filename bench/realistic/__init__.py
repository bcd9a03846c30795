"""A real product's load: many endpoints, which answer slowly and sometimes fail."""
