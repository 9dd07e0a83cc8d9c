"""Fetches the forecasts and prices that have a `url`, each no more often than its service allows."""

import hashlib
import logging
import time
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from edgeagent.core.errors import Notice
from edgeagent.core.jsonpath import JsonPath
from edgeagent.core.series import DAY, HOUR, MINUTE
from edgeagent.daemon.fetching import FetchError, fetch, follow
from edgeagent.ingest.decoding import decode_json
from edgeagent.ingest.feed_requests import FeedRequest, dates, request_of
from edgeagent.settings import Settings

log = logging.getLogger(__name__)

FETCH_SECONDS = 30  # for one feed, with its redirects and pages
MAX_PAGES = 10
_LONGEST_BACKOFF_SECONDS = 6 * HOUR


@dataclass
class _Feed:
    """One request, shared by all the inputs that would make it."""

    request: FeedRequest
    next_field: str | None
    period_seconds: float
    names: list[str] = field(default_factory=list)
    tried_at: float | None = None
    wait_seconds: float = 0
    failures: int = 0
    fault: str | None = None

    @property
    def key(self) -> str:
        """A hash of the request and its inputs, so that a corrected config is tried at once."""
        request = self.request
        whole = request.url, request.headers, request.body, self.names, self.period_seconds
        return hashlib.sha256(repr(whole).encode()).hexdigest()[:12]


class Feeds:
    """The config's feeds, and when each is due. `poll` blocks, so call it from a worker thread.

    The fetched series are not kept here. They are in the history, where they survive a restart.
    """

    def __init__(self, settings: Settings, state: Any = None, fetch_seconds: float = FETCH_SECONDS) -> None:
        """Opens no connection. Raises UserError if an API key or the site's coordinates are missing."""
        self._settings, self._fetch_seconds = settings, fetch_seconds
        feeds: dict[FeedRequest, _Feed] = {}
        for name, source in settings.inputs.items():
            if source.url:
                request, period_seconds = request_of(name, settings), source.poll_minutes * MINUTE
                feed = feeds.setdefault(request, _Feed(request, source.next_field, period_seconds))
                feed.period_seconds = min(feed.period_seconds, period_seconds)
                feed.names.append(name)
        self._feeds = list(feeds.values())
        for feed in self._feeds:
            match state.get(feed.key) if isinstance(state, dict) else None:
                case [float() | int() as at, float() | int() as wait, int(failures), str() | None as fault]:
                    feed.tried_at, feed.wait_seconds, feed.failures, feed.fault = at, wait, failures, fault

    def poll(self, now: float) -> list[tuple[str, bytes]]:
        """Fetch the feeds that are due, and return (input name, body) for each page of each input."""
        found = []
        for feed in self._feeds:
            if feed.tried_at is None or abs(now - feed.tried_at) >= feed.wait_seconds:
                pages = self._refresh(feed, now)
                found += [(name, page) for name in feed.names for page in pages]
        return found

    def state(self) -> dict[str, Any]:
        """When each feed was last tried, and how it went. It is stored so that restarts use no quota."""
        tried = (feed for feed in self._feeds if feed.tried_at is not None)
        return {feed.key: [feed.tried_at, feed.wait_seconds, feed.failures, feed.fault] for feed in tried}

    def warnings(self) -> list[Notice]:
        return [
            Notice("feed_failed", name, fault)
            for feed in self._feeds
            if (fault := feed.fault)
            for name in feed.names
        ]

    def _refresh(self, feed: _Feed, now: float) -> list[bytes]:
        pages: list[bytes] = []
        feed.tried_at, feed.wait_seconds = now, feed.period_seconds
        try:
            self._fetch_pages(feed, now, pages)
        except FetchError as error:
            feed.failures += 1
            feed.wait_seconds = _backoff_seconds(feed, error)
            host = urlsplit(self._settings.inputs[feed.names[0]].url or "").hostname
            feed.fault = f"{host} {error}. The last good series stays in use."
        else:
            feed.failures, feed.fault = 0, None
            log.debug("Fetched %s", ", ".join(feed.names))
        return pages

    def _fetch_pages(self, feed: _Feed, now: float, pages: list[bytes]) -> None:
        request = feed.request.filled(dates(self._settings, now))
        deadline = time.monotonic() + self._fetch_seconds
        for _ in range(MAX_PAGES):
            body = fetch(request, deadline)
            try:
                document = decode_json(body)
            except ValueError as error:
                raise FetchError(f"answered, but {error}. Check the input's url") from None
            pages.append(body)
            next_url = JsonPath(feed.next_field).search(document) if feed.next_field else None
            if not next_url or not isinstance(next_url, str):
                return
            request = follow(request, next_url)
        raise FetchError(f"has more than {MAX_PAGES} pages. Ask it for a shorter period")


def _backoff_seconds(feed: _Feed, error: FetchError) -> float:
    """How long to wait after a failure. The wait doubles with each failure in a row.

    A request that never reached the service cost no quota, so it is retried sooner than the usual period.
    """
    doubling = 2.0 ** min(feed.failures - 1, 16)
    if not error.reached:
        return min(MINUTE * doubling, feed.period_seconds)
    wait = min(feed.period_seconds * doubling, max(_LONGEST_BACKOFF_SECONDS, feed.period_seconds))
    return max(wait, min(error.retry_after_seconds, DAY))
