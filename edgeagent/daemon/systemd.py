"""Readiness and the watchdog, over systemd's notification socket."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    """Does nothing outside systemd, and never blocks."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


def watchdog_interval_seconds() -> float:
    """A third of systemd's limit, so that one late message does no harm."""
    return int(os.environ.get("WATCHDOG_USEC", 30_000_000)) / 3e6
