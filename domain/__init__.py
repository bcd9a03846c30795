"""Pure rules. Nothing here opens a socket or reads the time by itself."""
