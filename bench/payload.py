"""The 1 KiB payload that every measurement sends."""

DATA = b'{"text":"%b"}' % (b"x" * 1013)


def event(type: str) -> bytes:
    return b'{"type":"%b","data":%b}' % (type.encode(), DATA)


def batch(size: int, type: str) -> bytes:
    return b'{"events":[%b]}' % b",".join([event(type)] * size)
