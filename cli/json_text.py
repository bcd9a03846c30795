"""Reading JSON from arguments, files and pipes as text, so that it is published unchanged."""

import codecs
import json
from collections.abc import Iterator
from io import BufferedIOBase
from typing import NoReturn

from domain.errors import BadRequest

_CHUNK_BYTES = 1 << 20


def text_pieces(stream: BufferedIOBase) -> Iterator[str]:
    """Decodes what has arrived so far, by the byte-order mark if there is one."""
    chunk = stream.read1(_CHUNK_BYTES)
    encoding = json.detect_encoding(chunk)
    # Bad bytes become surrogates, which `checked` reports for their own line alone.
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    try:
        while chunk:
            yield decoder.decode(chunk)
            chunk = stream.read1(_CHUNK_BYTES)
        yield decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        raise BadRequest(
            f"The input cannot be decoded as {encoding}.", "Save it as UTF-8."
        ) from None


def line_groups(stream: BufferedIOBase) -> Iterator[list[tuple[int, str]]]:
    """Numbered lines, in the groups they arrive in, so that a slow pipe is not kept waiting."""
    rest, count = "", 0
    for piece in text_pieces(stream):
        *lines, rest = (rest + piece).split("\n")
        yield [(n, line) for n, line in enumerate(lines, count + 1) if line.strip()]
        count += len(lines)
    if rest.strip():
        yield [(count + 1, rest)]


def checked(text: str) -> bytes:
    """The text as UTF-8, if it is exactly one JSON value, and so safe to place inside others."""
    try:
        json.loads(text, parse_int=str, parse_float=str, parse_constant=_refuse)
        return text.strip().encode()
    except UnicodeEncodeError:
        raise BadRequest("The text cannot be decoded as UTF-8.", "Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise BadRequest(f"Not valid JSON: {error}.") from None


def _refuse(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON value")
