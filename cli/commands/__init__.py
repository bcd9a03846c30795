"""The subcommands. Server code is imported only when it runs, so that the rest start quickly."""
