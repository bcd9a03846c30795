"""The shapes of requests and answers. They are public, and freeze on release."""
