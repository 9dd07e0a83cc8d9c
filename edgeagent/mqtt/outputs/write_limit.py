"""Keeps the writes to each of a device's stored settings under a daily limit."""

from edgeagent.core.series import DAY

_RESUME_SHARE = 0.75  # of the limit. Resuming at once would spend each freed write on the next release


class WriteLimit:
    def __init__(self, per_day: int | None, times: dict[str, list[float]] | None) -> None:
        self._per_day = per_day
        self.times = dict(times or {}) if per_day else {}  # of each topic's writes in the last 24 hours
        self._is_used_up = False

    def is_used_up(self, now: float) -> bool:
        """Whether the device must be released, which takes the last write that is left."""
        if self._per_day is None:
            return False
        self.times = {topic: [at for at in each if abs(now - at) < DAY] for topic, each in self.times.items()}
        most = max(map(len, self.times.values()), default=0)
        self._is_used_up = most >= (_RESUME_SHARE * self._per_day if self._is_used_up else self._per_day - 1)
        return self._is_used_up

    def take(self, topic: str, now: float) -> bool:
        """Count a write, if one is left."""
        if self._per_day is None:
            return True
        earlier = self.times.get(topic, [])
        if len(earlier) < self._per_day:
            self.times[topic] = [*earlier, now]
        return len(earlier) < self._per_day

    def warning(self) -> str | None:
        message = (
            f"Its device has had the {self._per_day} writes that a day allows, so it is released for some "
            "hours. Look for what keeps changing its mode, or raise output.max_writes_per_day."
        )
        return message if self._is_used_up else None
