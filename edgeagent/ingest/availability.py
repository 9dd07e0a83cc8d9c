"""What sources say about being there, and what one of them needs to hear."""

import math

from edgeagent.ingest.decoding import brief, decode_json

KEEPALIVE_SECONDS = 30
_QUIET_KEEPALIVE = '{"keepalive-options":["suppress-republish"]}'
_WORDS = {
    **dict.fromkeys(("online", "true", "1", "on", "connected", "ready"), True),
    **dict.fromkeys(("offline", "false", "0", "off", "disconnected", "lost", "unavailable"), False),
    "": None,
}


def is_online(payload: bytes) -> bool | None:
    """A bare word, or {"state": word}. None when the topic was cleared. Raises ValueError."""
    word = payload[:32].decode(errors="replace")
    if word.startswith("{"):
        document = decode_json(payload)
        word = str(document.get("state", document.get("status")))
    if (word := word.strip(' \r\n\0"').lower()) not in _WORDS:
        raise ValueError(f"the availability topic says {brief(word)}, not online or offline")
    return _WORDS[word]


class Keepalive:
    """Victron's protocol. An empty message also makes it repeat the values that have not changed."""

    def __init__(self, repeat_values_seconds: float) -> None:
        self._repeat_values_seconds = repeat_values_seconds
        self.restart()

    def restart(self) -> None:
        self._sent_at = self._asked_at = -math.inf

    def due(self, now: float) -> str | None:
        if abs(now - self._sent_at) < KEEPALIVE_SECONDS:
            return None
        self._sent_at = now
        if abs(now - self._asked_at) < self._repeat_values_seconds:
            return _QUIET_KEEPALIVE
        self._asked_at = now
        return ""
