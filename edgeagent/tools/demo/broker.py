"""Runs a temporary MQTT broker on loopback, for the demo and for tests."""

import importlib.util
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Self

from edgeagent.core.errors import UserError

HOST = "127.0.0.1"


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


def free_port() -> int:
    with socket.create_server((HOST, 0)) as probe:
        return int(probe.getsockname()[1])


class LoopbackBroker:
    """Mosquitto if it is installed, else iotcore. `config` has more lines for Mosquitto's config file."""

    def __init__(self, config: str = "allow_anonymous true", port: int | None = None) -> None:
        self.port = port or free_port()
        self.name = "Mosquitto" if find_mosquitto() else "iotcore"
        self._config = config
        self._process: subprocess.Popen[bytes] | None = None
        self._embedded: Any = None

    def start(self) -> None:
        if mosquitto := find_mosquitto():
            with tempfile.TemporaryDirectory() as folder:
                config = Path(folder, "mosquitto.conf")
                config.write_text(f"listener {self.port} {HOST}\n{self._config}\n")
                # Its own session shields it from Ctrl-C, so that the agent can still send its last messages.
                self._process = subprocess.Popen(
                    [mosquitto, "-c", config], stderr=subprocess.DEVNULL, start_new_session=True
                )
                self._wait_until_listening()
        elif importlib.util.find_spec("iotcore"):
            from iotcore import Broker

            self._embedded = Broker(port=self.port, listen=HOST)
            self._embedded.start()
            self._wait_until_listening()
        else:
            raise UserError("the demo needs a broker: install Mosquitto, or edgeagent's `demo` extra")

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
        if self._embedded:
            self._embedded.stop()
        self._process = self._embedded = None

    def _wait_until_listening(self) -> None:
        deadline = time.monotonic() + 20
        while time.monotonic() < deadline and not (self._process and self._process.poll()):
            try:
                socket.create_connection((HOST, self.port)).close()
                return
            except OSError:
                time.sleep(0.02)
        self.stop()
        raise OSError(f"{self.name} did not start on port {self.port}")

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
