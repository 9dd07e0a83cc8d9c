"""The standard library's HTTP server, with bounds on the threads, time and memory that clients take."""

import io
import ipaddress
import shutil
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

MAX_CLIENTS = 8
MAX_HEAD_BYTES = 32 * 1024  # browsers send localhost the cookies of every other program on it
CLIENT_SECONDS = 30.0  # the limit for a whole exchange, even if the client keeps sending
CROWDED_SECONDS = 2.0  # that limit while another client is waiting


class Listener(ThreadingTCPServer):
    """A server that takes one request per connection. `answer` must call the handler's `respond`."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, answer: Callable[["Handler"], None]) -> None:
        self.answer = answer
        self._free_threads = threading.Semaphore(MAX_CLIENTS)
        self._accepted_at: dict[Any, float] = {}
        self.address_family, *_, address = socket.getaddrinfo(
            host or "0.0.0.0", port, type=socket.SOCK_STREAM
        )[0]
        super().__init__(address, Handler)  # type: ignore[arg-type]
        self.on_loopback = ipaddress.ip_address(address[0]).is_loopback

    def close(self) -> None:
        self._disconnect_clients(0)
        self.shutdown()
        self.server_close()
        self._disconnect_clients(0)

    def process_request(self, request: Any, client_address: Any) -> None:
        """Wait for a free thread. Slow clients are disconnected, so that they cannot block a health check."""
        for _ in range(100):
            if self._free_threads.acquire(timeout=0.05):
                self._accepted_at[request] = time.monotonic()
                return super().process_request(request, client_address)
            self._disconnect_clients(CROWDED_SECONDS)
        return self.shutdown_request(request)

    def shutdown_request(self, request: Any) -> None:
        served = self._accepted_at.pop(request, None) is not None
        super().shutdown_request(request)
        if served:
            self._free_threads.release()

    def service_actions(self) -> None:
        self._disconnect_clients(CLIENT_SECONDS)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Log nothing: a client that hangs up or sends an invalid request must not fill the log."""

    def _disconnect_clients(self, older_than_seconds: float) -> None:
        for client, since in self._accepted_at.copy().items():
            if time.monotonic() - since >= older_than_seconds:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)


class Handler(BaseHTTPRequestHandler):
    server: Listener
    error_content_type = "text/plain; charset=utf-8"
    error_message_format = "%(code)d %(explain)s\n"

    def handle(self) -> None:
        """Read the request's head within `MAX_HEAD_BYTES`, then handle it. The base class allows 6 MB."""
        head, line = bytearray(), b"-"
        while line.strip():
            line = self.rfile.readline(MAX_HEAD_BYTES - len(head))
            head += line
        if line:
            self.rfile.close()
            self.rfile = io.BytesIO(head)
            self.handle_one_request()
        elif len(head) == MAX_HEAD_BYTES:
            self.wfile.write(b"HTTP/1.0 431 Request Header Fields Too Large\r\n\r\n")

    def do_GET(self) -> None:
        self.server.answer(self)

    do_HEAD = do_GET

    def respond(self, status: HTTPStatus, headers: Mapping[str, str], body: io.BufferedIOBase) -> None:
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            shutil.copyfileobj(body, self.wfile)

    def version_string(self) -> str:
        return "edgeagent"

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing: a line for each scrape, every few seconds, would wear the SD card."""
