"""The fault run: `make chaos`. It sends only to loopback and stops by itself."""
