"""Sorting a failed request into an error type, by the exception's type and never by its text.

The messages are our own: a library's may quote the URL or what the receiver sent.
"""

import errno
import logging
import os
import socket
import ssl
from collections.abc import Iterator

import aiohttp
import httpx

from activities.framing import MalformedAnswer
from activities.network import AddressRefused
from domain.attempt import Outcome
from domain.errors import Unavailable

log = logging.getLogger(__name__)

_OUR_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


def outcome_of(error: Exception, timeout_seconds: int) -> Outcome:
    causes = list(_causes(error))
    for cause in reversed(causes):
        match cause:
            case AddressRefused():
                return Outcome(error_type="validation", error=str(cause))
            case MalformedAnswer() if cause.code < 300:
                return Outcome(cause.code)
            case MalformedAnswer():
                return Outcome(cause.code, "http", f"The endpoint answered {cause.code}.")
            case socket.gaierror() | aiohttp.ClientConnectorDNSError():
                return Outcome(error_type="dns", error="The host name did not resolve.")
            case ssl.SSLCertVerificationError():
                message = f"The certificate was not accepted: {cause.verify_message}"
                return Outcome(error_type="tls", error=message)
            case ssl.SSLError():
                return Outcome(
                    error_type="tls", error=f"TLS failed: {cause.reason or 'no reason'}."
                )
            case OSError() if cause.errno in _OUR_SHORTAGES:
                raise Unavailable("This process is out of sockets or memory.") from error
            case aiohttp.ClientHttpProxyError():
                message = f"The proxy refused to connect (HTTP {cause.status})."
                return Outcome(error_type="connection", error=message)
    if isinstance(error, TimeoutError | httpx.TimeoutException):
        return Outcome(error_type="timeout", error=f"No answer within {timeout_seconds} s.")
    if isinstance(error, aiohttp.ClientResponseError):
        return Outcome(error_type="connection", error="The answer was not valid HTTP.")
    if isinstance(error, httpx.TransportError | aiohttp.ClientError | OSError):
        codes = [cause.errno for cause in causes if isinstance(cause, OSError) and cause.errno]
        reason = os.strerror(codes[-1]) if codes else "It ended before an answer came"
        return Outcome(error_type="connection", error=f"The connection failed: {reason}.")
    log.error("unexpected error while sending", exc_info=error)
    return Outcome(error_type="unknown", error=f"Unexpected {type(error).__name__}.")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
