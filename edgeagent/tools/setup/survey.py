"""Keeps a sample of a broker's messages, within limits on topics and memory."""

from edgeagent.ingest.decoding import MAX_PAYLOAD_BYTES

MAX_TOPICS = 5000
_MAX_BYTES = 16 << 20
_SHAPES_PER_TOPIC = 8


class Survey:
    """For each topic, the first and the latest payload of each shape.

    Payloads have the same shape if only their digits differ. Several kinds of message may share a topic.
    """

    def __init__(self) -> None:
        self.is_full = False
        self._shapes: dict[str, dict[int, tuple[bytes, bytes]]] = {}
        self._bytes = 0

    def note(self, topic: str, payload: bytes) -> None:
        if len(payload) > MAX_PAYLOAD_BYTES or len(topic) > 1024 or not topic.isprintable():
            return
        if self._bytes > _MAX_BYTES or (topic not in self._shapes and len(self._shapes) >= MAX_TOPICS):
            self.is_full = True
            return
        shapes = self._shapes.setdefault(topic, {})
        shape = hash(payload.translate(None, b"0123456789."))
        if shape in shapes:
            first, latest = shapes[shape]
            shapes[shape] = first, payload
            self._bytes += len(payload) - len(latest)
        elif len(shapes) < _SHAPES_PER_TOPIC:
            shapes[shape] = payload, payload
            self._bytes += 2 * len(payload)

    @property
    def topics(self) -> list[str]:
        return sorted(self._shapes)

    def payloads(self, topic: str) -> list[bytes]:
        pairs = self._shapes.get(topic, {}).values()
        return list(dict.fromkeys(payload for first, latest in pairs for payload in (latest, first)))
