"""What Svix's clients send and expect, and how that maps to our own objects."""
