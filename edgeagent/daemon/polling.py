"""Has feeds fetched on a thread of theirs, and each HTTP meter on its own, so that none delays a meter."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from edgeagent.daemon.feeds import Feed, Feeds, Fetched
from edgeagent.daemon.workers import Workers
from edgeagent.ingest.feed_requests import FeedRequest
from edgeagent.ingest.intake import Intake
from edgeagent.settings import Settings


class Polling:
    def __init__(
        self, settings: Settings, workers: Workers, state: Any, monotonic: Callable[[], float]
    ) -> None:
        self.feeds, self._workers, self._monotonic = Feeds(settings, state), workers, monotonic
        self._fetching: dict[FeedRequest, tuple[Feed, Future[tuple[Fetched, float] | None]]] = {}

    def poll(self, intake: Intake, now: float) -> bool:
        """Hand over what has been fetched, and start what is due. True if the feeds' state has changed."""
        done = [each for each in self._fetching.values() if each[1].done()]
        for feed, fetching in done:
            del self._fetching[feed.request]
            fetched, arrived = fetching.result() or (Fetched(feed.tried(now), []), 0)
            for name, body in self.feeds.take(fetched):
                intake.receive_feed(name, body, now - (self._monotonic() - arrived))
        for feed in self.feeds.due(now):
            if feed.request not in self._fetching:
                lane = "feeds" if feed.source.is_series else "meters"
                fetching = self._workers.submit(lane, partial(self._fetch, feed, now))
                self._fetching[feed.request] = feed, fetching
        return any(feed.source.is_series for feed, _ in done)

    def _fetch(self, feed: Feed, now: float) -> tuple[Fetched, float]:
        return self.feeds.fetch(feed, now), self._monotonic()
