"""Keeps the writes to each of a device's stored settings under a daily limit."""

from edgeagent.core.series import DAY

_RESUME_SHARE = 0.75  # of the limit. Resuming at once would spend each freed write on the next release


class WriteLimit:
    def __init__(self, per_day: int | None, times: dict[str, list[float]] | None) -> None:
        self._per_day = per_day
        self.times = dict(times or {}) if per_day else {}  # of each topic's writes in the last 24 hours
        self.is_used_up = per_day is not None and self._most >= per_day - 1  # the last is for a release

    def pass_time(self, now: float) -> None:
        if self._per_day is not None:
            self.times = {
                topic: [at for at in each if abs(now - at) < DAY] for topic, each in self.times.items()
            }
            self.is_used_up = self._most >= (
                _RESUME_SHARE * self._per_day if self.is_used_up else self._per_day - 1
            )

    @property
    def has_write_left(self) -> bool:
        return self._per_day is None or self._most < self._per_day

    @property
    def _most(self) -> int:
        return max(map(len, self.times.values()), default=0)

    def take(self, topic: str, now: float, is_needed: bool) -> bool:
        """Count a write, if one is left, or if a release or a limit of the site needs it."""
        if self._per_day is None:
            return True
        earlier = self.times.get(topic, [])
        if is_taken := is_needed or len(earlier) < self._per_day:
            self.times[topic] = [*earlier, now][-self._per_day :]
        return is_taken

    def warning(self) -> str | None:
        message = (
            f"Its device has had the {self._per_day} writes that a day allows. For some hours it is "
            "released, or else held where the site's limits leave it. Look for what keeps changing its "
            "mode, or raise output.max_writes_per_day."
        )
        return message if self.is_used_up else None
