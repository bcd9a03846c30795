"""`make bench`. It sends only to loopback and stops by itself. See docs/performance.md."""
