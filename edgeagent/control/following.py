"""Notices when a device does not do as it is told, and when it does again."""

from edgeagent.control.asset_power import Answer
from edgeagent.core.errors import Notice

RETRY_SECONDS = 1800  # for this long, the plan does without a device that did nothing of what it was told
LASTING_SECONDS = 150  # for which readings have to be far from the command
_REVISION_SECONDS = 120  # a failure is revised no more often, since each revision brings a new plan
_LEAST_SHARE = 0.2  # a device that does less than this of what it is told does nothing of use


def is_far(answer: Answer, rated_kw: float) -> bool:
    return abs(answer.measured_kw - answer.told_kw) > max(0.05 * rated_kw, 0.25 * abs(answer.told_kw), 0.05)


class Following:
    def __init__(self, asset: str, rated_kw: float, lasting_seconds: float = LASTING_SECONDS) -> None:
        self.asset, self._rated_kw, self._lasting_seconds = asset, rated_kw, lasting_seconds
        self.failure: Answer | None = None  # stands until the device follows again
        self.failing = False  # its latest readings are still far from its command
        self.far_since: float | None = None
        self._failed_at = 0.0
        self._explained = False

    def observe(
        self, answer: Answer | None, now: float, *, excused: bool = False, proves: bool = True
    ) -> None:
        """An `excused` answer is no failure. One that `proves` nothing does not end a failure."""
        if answer is None or excused or not is_far(answer, self._rated_kw):
            self.far_since, self.failing = None, False
            if answer and proves and self._makes_good(answer):
                self.failure, self._explained = None, False
            return
        if self.far_since is None or answer.at < self.far_since:
            self.far_since = answer.at
        self.failing = answer.at > self.far_since and now - self.far_since >= self._lasting_seconds
        if self.failing:
            self._failed_at = now
            old = self.failure
            if old is None or (
                abs(now - old.at) >= _REVISION_SECONDS
                and (
                    is_far(answer._replace(told_kw=old.measured_kw), self._rated_kw)
                    or old.told_kw * answer.told_kw < 0
                )
            ):
                self.failure = answer

    def explain(self, known_cause: bool) -> None:
        """A failure with a known cause, such as being full, changes the plan but raises no warning."""
        self._explained = known_cause

    def forget_if_explained(self) -> None:
        if self._explained:
            self.failure, self._explained = None, False
            self.far_since, self.failing = None, False

    @property
    def reached_kw(self) -> float | None:
        """What it does, if that is a useful part of what it was told."""
        failure = self.failure
        if failure and failure.told_kw and _LEAST_SHARE <= failure.measured_kw / failure.told_kw < 1:
            return round(failure.measured_kw, 2)
        return None

    def did_nothing(self, now: float) -> bool:
        """Whether it has lately done nothing of use, so that it is too soon to try it again."""
        return bool(self.failure) and self.reached_kw is None and 0 <= now - self._failed_at < RETRY_SECONDS

    def warnings(self, advice: str) -> list[Notice]:
        if self.failure is None or self._explained:
            return []
        told_kw, measured_kw = (round(kw, 1) + 0.0 for kw in self.failure[:2])
        message = f"It was told {told_kw:g} kW, and its meter shows {measured_kw:g} kW. {advice}"
        return [Notice("not_following", self.asset, message)]

    def _makes_good(self, answer: Answer) -> bool:
        """Whether it now follows a command that asks for more than it did when it failed."""
        if self.failure is None or is_far(answer, self._rated_kw):
            return False
        told_kw, measured_kw, _ = self.failure
        gained_kw = (answer.measured_kw - measured_kw) * (1 if told_kw > measured_kw else -1)
        return gained_kw > max(0.05 * self._rated_kw, 0.2 * abs(measured_kw), 0.05)
