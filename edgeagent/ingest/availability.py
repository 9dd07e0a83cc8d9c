"""Reads availability topics, and times the keepalive messages that Victron systems need."""

import math

from edgeagent.ingest.decoding import decode_json, excerpt

KEEPALIVE_SECONDS = 30
_QUIET_KEEPALIVE = '{"keepalive-options":["suppress-republish"]}'
_WORDS = {
    **dict.fromkeys(("online", "true", "1", "on", "connected", "ready"), True),
    **dict.fromkeys(("offline", "false", "0", "off", "disconnected", "lost", "unavailable"), False),
    "": None,
}


def is_online(payload: bytes) -> bool | None:
    """Whether the payload says online, as a bare word or as {"state": word}.

    None if the topic was cleared. Raises ValueError for an unknown word.
    """
    word = payload[:32].decode(errors="replace")
    if word.startswith("{"):
        document = decode_json(payload)
        word = str(document.get("state", document.get("status")))
    if (word := word.strip(' \r\n\0"').lower()) not in _WORDS:
        raise ValueError(f"the availability topic says {excerpt(word)}, not online or offline")
    return _WORDS[word]


class Keepalive:
    """Victron's keepalive. An empty message also makes the system repeat values that have not changed."""

    def __init__(self, repeat_values_seconds: float) -> None:
        self._repeat_values_seconds = repeat_values_seconds
        self.restart()

    def restart(self) -> None:
        self._sent_at = self._asked_at = -math.inf

    def due(self, now: float) -> str | None:
        """The payload to send now, or None if none is due."""
        if abs(now - self._sent_at) < KEEPALIVE_SECONDS:
            return None
        self._sent_at = now
        if abs(now - self._asked_at) < self._repeat_values_seconds:
            return _QUIET_KEEPALIVE
        self._asked_at = now
        return ""
