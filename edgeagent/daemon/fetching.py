"""Makes one HTTP request, with limits on time, size and redirects. No error quotes the URL or the answer."""

import http.client
import socket
import ssl
import threading
import time
import zlib
from contextlib import closing, suppress
from dataclasses import replace
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import quote, urljoin, urlsplit, urlunsplit

from edgeagent.core.version import VERSION
from edgeagent.ingest.decoding import MAX_PAYLOAD_BYTES
from edgeagent.ingest.feed_requests import FeedRequest

MAX_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)
_TOO_SLOW = "did not answer in time"
_HAVE_DATA = (200, 203)
_ERROR_BYTES = 4096


class FetchError(Exception):
    """A failed request. `reached` says that the service took it, so that it counts against a quota.

    `refused` says that the service works, and turned down this request.
    """

    def __init__(
        self, reason: str, reached: bool = True, retry_after_seconds: float = 0, refused: bool = False
    ) -> None:
        super().__init__(reason)
        self.reached, self.retry_after_seconds, self.refused = reached, retry_after_seconds, refused


class Answer(NamedTuple):
    status: int
    body: bytes  # of an error, only its start
    retry_after_seconds: float
    last_modified: str | None

    @property
    def has_data(self) -> bool:
        return self.status in _HAVE_DATA


def fetch(request: FeedRequest, deadline: float) -> Answer:
    """The answer after any redirects, by `deadline` on the monotonic clock. Raises FetchError."""
    for _ in range(MAX_REDIRECTS + 1):
        status, headers, body = _exchange(request, deadline)
        if status not in _REDIRECTS or not headers["Location"]:
            modified = headers.get("Last-Modified", "")
            is_sendable = modified.isascii() and modified.isprintable() and 0 < len(modified) < 64
            return Answer(status, body, _retry_after(headers), modified if is_sendable else None)
        request = follow(request, headers["Location"])
    raise FetchError(f"redirected more than {MAX_REDIRECTS} times")


def follow(request: FeedRequest, location: str) -> FeedRequest:
    """The request for a redirect or a next page. Refuses another server, which must never get the key."""
    try:
        url = urljoin(request.url, location)
        old, new = urlsplit(request.url), urlsplit(url)
        if (old.scheme, new.scheme) == ("https", "http") and new.port is None:  # the key never goes in clear
            new = new._replace(scheme="https")
            url = new.geturl()
        upgraded = new.scheme == "https" and old.scheme == "http" and old.port is new.port is None
        usual_port = 443 if old.scheme == "https" else 80
        same = old.scheme == new.scheme and (old.port or usual_port) == (new.port or usual_port)
        if old.hostname == new.hostname and (same or upgraded):
            return replace(request, url=url)
    except ValueError:
        pass
    raise FetchError("pointed to another server, which is not followed. Set url to the new address")


def _exchange(request: FeedRequest, deadline: float) -> tuple[int, http.client.HTTPMessage, bytes]:
    parts = urlsplit(request.url)
    headers = {"User-Agent": f"edgeagent/{VERSION}", "Accept": "application/json"}
    headers |= {"Accept-Encoding": "gzip"}
    headers |= {"Content-Type": "application/json"} if request.body else {}
    headers |= {name.title(): value for name, value in request.headers}
    target = quote(
        urlunsplit(("", "", parts.path or "/", parts.query, "")), safe="%/?&=:,;$+@'()*!", errors="replace"
    )
    with closing(_connect(parts.scheme, parts.hostname or "", parts.port, deadline)) as connection:
        # A timeout bounds each read, but not a server that sends one byte at a time.
        deadline_timer = threading.Timer(deadline - time.monotonic(), _abort, [connection.sock])
        deadline_timer.daemon = True
        deadline_timer.start()
        try:
            connection.request(
                "POST" if request.body else "GET", target, request.body and request.body.encode(), headers
            )
            with connection.getresponse() as response:
                has_data = response.status in _HAVE_DATA
                most_bytes = MAX_PAYLOAD_BYTES + 1 if has_data else _ERROR_BYTES * (response.status >= 400)
                body = _read_body(response, most_bytes)
                truncated = has_data and bool(response.length)
        except (OSError, http.client.HTTPException, ValueError, zlib.error):
            raise _incomplete_answer(deadline) from None
        finally:
            deadline_timer.cancel()
    if len(body) > MAX_PAYLOAD_BYTES:
        raise FetchError(f"sent more than {MAX_PAYLOAD_BYTES >> 10} KiB. Ask it for fewer days or fields")
    if time.monotonic() >= deadline or truncated:
        raise _incomplete_answer(deadline)
    return response.status, response.headers, body


def _read_body(response: http.client.HTTPResponse, most_bytes: int) -> bytes:
    """The body's start. The limit also holds for what a compressed one unpacks to."""
    body = response.read(most_bytes)
    if body and response.headers.get("Content-Encoding", "").lower() == "gzip":
        return zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(body, most_bytes)
    return body


def _incomplete_answer(deadline: float) -> FetchError:
    return FetchError(_TOO_SLOW if time.monotonic() >= deadline else "broke off its answer")


def _connect(scheme: str, host: str, port: int | None, deadline: float) -> http.client.HTTPConnection:
    if (seconds := deadline - time.monotonic()) <= 0:
        raise FetchError(_TOO_SLOW)
    try:
        kind = http.client.HTTPSConnection if scheme == "https" else http.client.HTTPConnection
        # The timeout applies to each of the host's addresses, and it may have several.
        connection = kind(host, port or kind.default_port, timeout=seconds / 3)
        connection.connect()
    except ssl.SSLError:
        raise FetchError(
            "failed the TLS check. Check the clock and the system's certificates", False
        ) from None
    except (OSError, http.client.HTTPException, ValueError):
        raise FetchError("cannot be reached. Check the network and DNS", False) from None
    connection.sock.settimeout(seconds)
    return connection


def _abort(sock: socket.socket) -> None:
    with suppress(OSError):
        # The plain socket's method leaves the TLS state alone, which the reading thread is still using.
        socket.socket.shutdown(sock, socket.SHUT_RDWR)


def _retry_after(headers: http.client.HTTPMessage) -> float:
    """The wait in seconds that a Retry-After header asks for, or 0."""
    text = headers.get("Retry-After", "")
    try:
        if text.isdigit():
            return float(text)
        return (parsedate_to_datetime(text) - parsedate_to_datetime(headers.get("Date", ""))).total_seconds()
    except (ValueError, TypeError, OverflowError):
        return 0
