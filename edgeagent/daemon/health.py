"""The `health` message, and log lines for warnings as they come and go."""

import logging
from collections.abc import Iterable

from edgeagent.core.errors import Notice
from edgeagent.messages.health import HealthMessage
from edgeagent.mqtt.link import Link

log = logging.getLogger(__name__)

REPEAT_SECONDS = 30
_QUIET_SECONDS = 600  # a warning that flaps is logged at most this often


class HealthReporter:
    def __init__(self, topic: str, link: Link) -> None:
        self.latest: HealthMessage | None = None
        self._topic, self._link = topic, link
        self._published: tuple[object, float] = None, 0
        self._logged_at: dict[tuple[str, str], float] = {}
        self._announced: set[tuple[str, str]] = set()

    def report(self, health: HealthMessage, monotonic: float) -> None:
        """Publish when something has changed besides ages and values, and now and then anyway."""
        self.latest = health
        self._log(health.warnings, monotonic)
        gist = (
            [(warning.code, warning.subject) for warning in health.warnings],
            [source.state for source in health.inputs.values()],
            (health.rejected, health.last_cycle, health.overrides),
        )
        if gist != self._published[0] or monotonic - self._published[1] >= REPEAT_SECONDS:
            self._published = gist, monotonic
            self._link.retain(self._topic, health.model_dump_json())

    def _log(self, warnings: Iterable[Notice], monotonic: float) -> None:
        active = {(warning.code, warning.subject): warning for warning in warnings}
        self._logged_at = {key: at for key, at in self._logged_at.items() if monotonic - at < _QUIET_SECONDS}
        for code, subject in sorted(self._announced - active.keys()):
            log.info("%s: cleared (%s)", subject, code)
        self._announced &= active.keys()
        for key, warning in active.items():
            if key not in self._announced and key not in self._logged_at:
                log.warning("%s: %s (%s)", warning.subject, warning.message, warning.code)
                self._announced.add(key)
                self._logged_at[key] = monotonic
