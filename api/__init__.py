"""The HTTP layer. A route parses its request, calls one operation and renders the answer."""
