"""The process around the agent: logging, signals, systemd, and the optional page."""

import logging
import os
import signal
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from edgeagent.daemon import memory, systemd
from edgeagent.daemon.agent import Agent
from edgeagent.daemon.clock import SystemClock
from edgeagent.daemon.health import Reporter
from edgeagent.daemon.preflight import preflight
from edgeagent.daemon.reload import read_again
from edgeagent.daemon.storage import Storage
from edgeagent.mqtt.home_assistant import discovery
from edgeagent.settings import Settings
from edgeagent.settings.config_warnings import config_warnings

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
    preflight(settings)
    with closing(Storage(settings)) as storage, ExitStack() as on_exit:
        agent = Agent(settings, storage, SystemClock())
        log.info("Starting %s; topics are under %s", settings.site.name, settings.prefix)
        _announce(agent)
        reporter = Reporter(agent)
        web = _serve_page(settings, reporter, on_exit) if settings.web else None
        agent.workers.start()
        agent.link.start()
        on_exit.callback(agent.stop)
        systemd.notify("READY=1")
        next_feed = 0.0
        while not stopping.is_set():
            agent.wake.clear()
            if reloading.is_set():
                reloading.clear()
                _reload(config_path, agent, reporter, web)
            if agent.one_pass():
                reporter.report()
            if agent.last_pass >= next_feed and not agent.stuck() and (web is None or web.alive):
                next_feed = agent.last_pass + systemd.watchdog_interval_seconds()
                systemd.notify("WATCHDOG=1")
            time.sleep(_BATCH_SECONDS)
            agent.wake.wait(_IDLE_SECONDS)
        systemd.notify("STOPPING=1")
        log.info("Stopping, and releasing all assets")


def _announce(agent: Agent) -> None:
    for doubt in config_warnings(agent.settings):
        log.warning("%s", doubt)
    if agent.settings.home_assistant.discovery:
        agent.link.retain(*discovery(agent.settings))


def _reload(config_path: Path, agent: Agent, reporter: Reporter, web: "WebServer | None") -> None:
    settings, warnings = read_again(config_path, agent.settings)
    reporter.set_config_warnings(warnings, reloaded=settings is not None)
    if settings:
        agent.reconfigure(settings)
        if web:
            web.reconfigure(settings)
        log.info("Reloaded %s", config_path)
        _announce(agent)


def _serve_page(settings: Settings, reporter: Reporter, on_exit: ExitStack) -> "WebServer":
    from edgeagent.web.server import WebServer

    web = WebServer(settings, reporter.view)
    try:
        web.start()
    except OSError as error:
        raise OSError(
            f"cannot serve the status page: {error.strerror}. Change web.port or web.host"
        ) from None
    on_exit.callback(web.stop)
    log.info("The status page is at %s", web.url)
    return web
