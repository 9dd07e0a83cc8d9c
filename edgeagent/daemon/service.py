"""Runs the agent as a process: the main loop, logging, signals, systemd and the optional status page."""

import linecache
import logging
import os
import signal
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from edgeagent.core.errors import UserError
from edgeagent.daemon import memory
from edgeagent.daemon.agent import Agent
from edgeagent.daemon.clock import SystemClock, awaits_sync
from edgeagent.daemon.config import all_config_warnings, preflight, reload_config
from edgeagent.daemon.health import HealthReporter
from edgeagent.daemon.storage import Storage
from edgeagent.settings import Settings

if TYPE_CHECKING:
    from edgeagent.web.server import WebServer

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.2
_BATCH_SECONDS = 0.02  # lets a flood of messages gather, which costs far fewer thread switches


def set_up_logging() -> None:
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # the journal adds its own
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("edgeagent").setLevel(logging.INFO)


def run(settings: Settings, config_path: Path) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP reads the config again."""
    stopping, reloading = threading.Event(), threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    signal.signal(signal.SIGHUP, lambda *_: reloading.set())
    memory.keep_one_heap()
    linecache.clearcache()  # pydantic has read the source of every model, for its docstrings
    preflight(settings)
    with closing(Storage(settings)) as storage, ExitStack() as on_exit:
        agent = Agent(settings, storage, SystemClock(), awaits_sync=awaits_sync)
        log.info("Starting %s; topics are under %s", settings.site.name, settings.prefix)
        _announce(agent)
        reporter = HealthReporter(agent)
        web = _serve_page(settings, reporter, on_exit) if settings.web else None
        agent.workers.start()
        agent.link.start()
        on_exit.enter_context(agent.recorder.serving())
        on_exit.callback(agent.stop)
        _notify_systemd("READY=1")
        next_watchdog = 0.0
        while not stopping.is_set():
            agent.wake.clear()
            if reloading.is_set():
                reloading.clear()
                _reload(config_path, agent, reporter, web)
            if agent.one_pass():
                reporter.report()
                agent.recorder.note_health(reporter.view().health, agent.last_pass)
            if agent.last_pass >= next_watchdog and not agent.stuck() and (web is None or web.alive):
                next_watchdog = agent.last_pass + _watchdog_interval_seconds()
                _notify_systemd("WATCHDOG=1")
            time.sleep(_BATCH_SECONDS)
            agent.wake.wait(_IDLE_SECONDS)
        _notify_systemd("STOPPING=1")
        log.info("Stopping, and releasing all assets")


def _announce(agent: Agent) -> None:
    """Log the config's warnings, and publish Home Assistant's discovery message."""
    for warning in all_config_warnings(agent.settings):
        log.warning("%s", warning)
    agent.announce()


def _reload(config_path: Path, agent: Agent, reporter: HealthReporter, web: "WebServer | None") -> None:
    settings, warnings = reload_config(config_path, agent.settings)
    reporter.set_config_warnings(warnings, reloaded=settings is not None)
    if settings:
        agent.reconfigure(settings)
        if web:
            web.reconfigure(settings)
        log.info("Reloaded %s", config_path)
        _announce(agent)


def _serve_page(settings: Settings, reporter: HealthReporter, on_exit: ExitStack) -> "WebServer":
    from edgeagent.web.server import WebServer

    web = WebServer(settings, reporter.view)
    try:
        web.start()
    except OSError as error:
        kind = UserError if isinstance(error, PermissionError) else OSError  # no restart mends the first
        raise kind(f"cannot serve the status page: {error.strerror}. Change web.port or web.host") from None
    on_exit.callback(web.stop)
    log.info("The status page is at %s", web.url)
    return web


def _notify_systemd(state: str) -> None:
    """Send a state such as "READY=1" to systemd. It never blocks, and does nothing outside systemd."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


def _watchdog_interval_seconds() -> float:
    """A third of systemd's limit, so that one late message does no harm."""
    return int(os.environ.get("WATCHDOG_USEC", 30_000_000)) / 3e6
