"""Has feeds and HTTP meters fetched on their own threads, so that a slow service never delays a meter."""

from concurrent.futures import Future
from functools import partial
from typing import Any

from edgeagent.core.errors import Notice
from edgeagent.daemon.feeds import Feeds
from edgeagent.daemon.workers import Workers
from edgeagent.ingest.intake import Intake
from edgeagent.settings import Settings


class Polling:
    def __init__(self, settings: Settings, workers: Workers, state: Any) -> None:
        self._workers = workers
        self._lanes = {"feeds": Feeds(settings, state, meters=False), "meters": Feeds(settings, series=False)}
        self._fetching: dict[str, Future[list[tuple[str, bytes]] | None]] = {}

    def poll(self, intake: Intake, now: float) -> bool:
        """Hand over what has been fetched, and start what is due. True if `state` has changed."""
        done = [lane for lane, fetching in self._fetching.items() if fetching.done()]
        for lane in done:
            for name, body in self._fetching.pop(lane).result() or []:
                intake.receive_feed(name, body, now)
        for lane, feeds in self._lanes.items():
            if lane not in self._fetching and feeds.is_due(now):
                self._fetching[lane] = self._workers.submit(lane, partial(feeds.poll, now))
        return "feeds" in done

    def state(self) -> dict[str, Any]:
        return self._lanes["feeds"].state()

    def warnings(self) -> list[Notice]:
        return [notice for feeds in self._lanes.values() for notice in feeds.warnings()]
