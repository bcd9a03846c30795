"""The `steadyhook` command with a resolver of our own, which asks no name server."""

import socket
import time
from typing import Any

from cli.main import main

SLOW_SECONDS = 20
real_lookup = socket.getaddrinfo


def lookup(host: str, *arguments: Any, **options: Any) -> Any:
    if host.endswith(".slow.test"):
        time.sleep(SLOW_SECONDS)
    return real_lookup("127.0.0.1", *arguments, **options)


if __name__ == "__main__":
    socket.getaddrinfo = lookup
    main()
