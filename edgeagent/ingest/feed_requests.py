"""Builds the HTTP request that a feed's config describes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.version import VERSION
from edgeagent.settings import Settings
from edgeagent.settings.presets import FILLED_AT_FETCH, PLACEHOLDER, placeholders
from edgeagent.settings.secrets import read_secret


@dataclass(frozen=True)
class FeedRequest:
    """A feed's URL, headers and body. They may hold an API key, so `repr` leaves them out."""

    url: str = field(repr=False)
    headers: tuple[tuple[str, str], ...] = field(repr=False)
    body: str | None = field(repr=False)
    more_urls: tuple[str, ...] = field(default=(), repr=False)

    def filled(self, values: dict[str, str]) -> "FeedRequest":
        """The request with these placeholders filled in."""

        def fill(text: str, escape: Callable[[str], str] = str) -> str:
            return PLACEHOLDER.sub(
                lambda word: escape(values[word[1]]) if word[1] in values else word[0], text
            )

        url, *more = (fill(each, lambda value: quote(value, safe="")) for each in (self.url, *self.more_urls))
        headers = tuple((name, fill(value)) for name, value in self.headers)
        return FeedRequest(url, headers, self.body and fill(self.body), tuple(more))


def request_of(name: str, settings: Settings) -> FeedRequest:
    """The input's request, with the site's location and the key filled in but no dates. Raises UserError."""
    source, site = settings.inputs[name], settings.site
    wanted, values = placeholders([source.url, source.more_urls, source.headers, source.body]), {}
    for word in wanted:
        if word not in FILLED_AT_FETCH:
            known = ", ".join(f"<{other}>" for other in FILLED_AT_FETCH)
            raise UserError(f"inputs.{name}: <{word}> is none of {known}.{suggestion(word, FILLED_AT_FETCH)}")
    if "latitude" in wanted or "longitude" in wanted:
        if site.latitude is None or site.longitude is None:
            raise UserError(f"inputs.{name}: this feed needs site.latitude and site.longitude")
        values = {"latitude": f"{site.latitude:.3f}", "longitude": f"{site.longitude:.3f}"}
    key = read_secret(f"inputs.{name}.key", source.key_file, source.key_env, source.key_credential)
    if "key" in wanted:
        if not key or not key.strip():
            raise UserError(f"inputs.{name}: this feed needs a key, from key_file, key_env or key_credential")
        values["key"] = key.strip()
    elif key is not None:
        raise UserError(f"inputs.{name}: a key is set, but url, headers and body have no <key> to put it in")
    headers = ({"User-Agent": f"edgeagent/{VERSION} {site.contact}"} if site.contact else {}) | source.headers
    request = FeedRequest(source.url or "", tuple(headers.items()), source.body, source.more_urls).filled(
        values
    )
    texts = [values.get("key", ""), *(text for header in request.headers for text in header)]
    if not all(text.isascii() and text.isprintable() for text in texts):
        raise UserError(f"inputs.{name}: the key and the headers must each be one line of ASCII")
    return request


def dates(settings: Settings, now: float) -> dict[str, str]:
    """The values of the date placeholders: today, tomorrow, and the span of both."""
    calendar = settings.site.calendar
    today = calendar.date_of(now)
    start, end = calendar.instant(today), calendar.instant(today + timedelta(days=2))
    days = {"today": str(today), "tomorrow": str(today + timedelta(days=1)), "today_dmy": f"{today:%d-%m-%Y}"}
    start_utc = f"{datetime.fromtimestamp(start, UTC):%Y-%m-%dT%H:%MZ}"
    return days | {"start_utc": start_utc, "start_ms": f"{start}000", "end_ms": f"{end}000"}
