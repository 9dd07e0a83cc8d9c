"""The read-only HTTP server: the status page, a page for each meter, `/healthz` and `/metrics`."""

import gzip
import io
import ipaddress
import logging
import re
import threading
import time
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qs

from edgeagent.settings import Settings
from edgeagent.settings.site import Web
from edgeagent.web import html
from edgeagent.web.listener import Handler, Listener
from edgeagent.web.meters import has_page, meter_page
from edgeagent.web.metrics import METRICS_TYPE, metrics
from edgeagent.web.page import status_page
from edgeagent.web.view import View

log = logging.getLogger(__name__)

_TEXT = "text/plain; charset=utf-8"
_HTML = "text/html; charset=utf-8"
FRESH_SECONDS = 2  # however many clients ask, nothing is rendered more often than this
_LOG_SECONDS = 600
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
    "base-uri 'none'; form-action 'none'"
)


class Reply(NamedTuple):
    status: HTTPStatus
    body: bytes
    content_type: str = _TEXT
    zipped: bool = False
    static: bool = False  # a static file, which the server and browsers may cache


_FOREIGN_HOST = Reply(
    HTTPStatus.FORBIDDEN, b"This server answers only to localhost. See web.host in the config.\n"
)
_STALLED = Reply(HTTPStatus.SERVICE_UNAVAILABLE, b"A thread has died, or the cycle is overdue.\n")


class WebServer:
    """Serves the routes from its own threads. `view` is called on those, and must return at once."""

    def __init__(self, settings: Settings, view: Callable[[], View]) -> None:
        self._settings, self._web, self._view = settings, settings.web or Web(), view
        self._listener: Listener | None = None
        self._thread: threading.Thread | None = None
        self._rendering = threading.Lock()
        self._rendered: dict[str, tuple[float, Reply]] = {}
        self._log_again_at = 0.0

    @property
    def alive(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    @property
    def url(self) -> str:
        host = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(self._web.host, self._web.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self._web.port}/"

    def reconfigure(self, settings: Settings) -> None:
        """Use new settings for the page. The address and port stay as they are."""
        self._settings = settings

    def start(self) -> None:
        """Raises OSError if the port is taken, or the address is not this machine's."""
        self._listener = Listener(self._web.host, self._web.port, self._answer)
        self._thread = threading.Thread(target=self._listener.serve_forever, name="web", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        if self._listener and self._thread:
            self._listener.close()
            self._thread.join()
            self._listener = None

    def _answer(self, request: Handler) -> None:
        path, _, query = request.path.partition("?")
        try:
            reply = self._reply(path, query) if self._is_host_allowed(request) else _FOREIGN_HOST
        except Exception:
            if time.monotonic() >= self._log_again_at:
                self._log_again_at = time.monotonic() + _LOG_SECONDS
                log.exception("Cannot serve %r. Control is not affected", path)
            reply = Reply(HTTPStatus.INTERNAL_SERVER_ERROR, b"This page failed. The log says why.\n")
        _send(request, reply)

    def _is_host_allowed(self, request: Handler) -> bool:
        """Whether the `Host` header is acceptable.

        On loopback, another site's name there is DNS rebinding: that site is trying to read the page.
        """
        if not request.server.on_loopback:
            return True
        names = (
            re.sub(r":\d*$", "", host.strip()).strip("[]") for host in request.headers.get_all("Host", [])
        )
        return all(
            name.lower() in ("localhost", self._web.host.lower()) or _is_loopback(name) for name in names
        )

    def _reply(self, path: str, query: str) -> Reply:
        if path == "/healthz":
            return Reply(HTTPStatus.OK, b"ok\n") if self._view().alive else _STALLED
        meter = parse_qs(query).get("name", [""])[0] if path == "/meter" else ""
        if meter and not has_page(self._settings, self._view(), meter):
            return Reply(HTTPStatus.NOT_FOUND, b"There is no such meter. The status page lists them.\n")
        if not meter and path not in ("/", "/metrics") and path[1:] not in html.ASSETS:
            return Reply(HTTPStatus.NOT_FOUND, b"Not found. There are /, /healthz and /metrics.\n")
        with self._rendering:
            now, key = time.monotonic(), path + meter
            self._rendered = {
                k: kept for k, kept in self._rendered.items() if kept[1].static or now < kept[0]
            }
            if key not in self._rendered:
                reply = self._render(path, meter)
                self._rendered[key] = time.monotonic() + FRESH_SECONDS, reply
            return self._rendered[key][1]

    def _render(self, path: str, meter: str) -> Reply:
        if meter or path == "/":
            settings, view = self._settings, self._view()
            page = meter_page(settings, view, meter) if meter else status_page(settings, view)
            return Reply(HTTPStatus.OK, _zipped(map(str.encode, page)), _HTML, zipped=True)
        if path == "/metrics":
            return Reply(HTTPStatus.OK, _zipped([metrics(self._view())]), METRICS_TYPE, zipped=True)
        kind = "text/css" if path.endswith(".css") else "text/javascript"
        zipped = gzip.compress(html.ASSETS[path[1:]].read_bytes(), 6)
        return Reply(HTTPStatus.OK, zipped, f"{kind}; charset=utf-8", zipped=True, static=True)


def _zipped(pieces: Iterable[bytes]) -> bytes:
    with gzip.GzipFile(fileobj=(body := io.BytesIO()), mode="wb", compresslevel=1) as file:
        file.writelines(pieces)
    return body.getvalue()


def _send(request: Handler, reply: Reply) -> None:
    """Send a reply. Large bodies are kept gzipped, and unzipped in pieces for a client without gzip."""
    headers = {
        "Content-Type": reply.content_type,
        "Content-Length": str(len(reply.body)),
        "Cache-Control": "max-age=86400" if reply.static else "no-store",
        "Content-Security-Policy": _CONTENT_SECURITY_POLICY,
        "X-Content-Type-Options": "nosniff",
        "Vary": "Accept-Encoding",
    }
    body: io.BufferedIOBase = io.BytesIO(reply.body)
    if reply.zipped and "gzip" in request.headers.get("Accept-Encoding", ""):
        headers["Content-Encoding"] = "gzip"
    elif reply.zipped:
        headers["Content-Length"] = str(int.from_bytes(reply.body[-4:], "little"))  # gzip ends with the size
        body = gzip.GzipFile(fileobj=body)
    request.respond(reply.status, headers, body)


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
