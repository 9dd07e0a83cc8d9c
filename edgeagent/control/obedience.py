"""The one estimate of how far a device does as it is told, for every kind of asset.

`observe` learns what the device can reach, and `judge` whether it has failed. A kind of asset adds only
what it knows of the causes, such as that a full car takes nothing.
"""

import math
from typing import NamedTuple

from edgeagent.core.errors import Notice
from edgeagent.core.records import Reading
from edgeagent.core.series import DAY

RETRY_SECONDS = 1800  # for this long, a device is not counted on for what it has failed to do
PATIENCE_SECONDS = 150  # for which readings have to be far from the command. Also between revisions
_SLOW_HELP_SECONDS = 15  # storage that has not answered by then is not counted on against a limit
_LEAST_SHARE = 0.2  # a device that does less than this of what it is told does nothing of use


class Answer(NamedTuple):
    """A reading, and the nearest power that the device had lately been told."""

    told_kw: float
    measured_kw: float
    at: float


def is_near(power_kw: float, told_kw: float) -> bool:
    return abs(power_kw - told_kw) <= max(0.1, 0.1 * abs(told_kw))


class Obedience:
    """All times are on the monotonic clock."""

    def __init__(self, rated_kw: float) -> None:
        self._rated_kw = rated_kw
        self.gain = 1.0  # what it does for each kW that it is told, where it follows
        self.most_kw = 0.0  # the highest power that it has drawn since `start_afresh`
        self.floor_kw: float | None = None  # a power under which it has shown that it will not go
        self.far_since: float | None = None  # since when its readings have been far from its commands
        self.is_failing = False  # they have been so for long, and still are
        self.failure: Answer | None = None  # stands until the device follows again
        self.is_explained = False  # the failure has a known cause, so it raises no warning
        self._least: Reading | None = None  # the lowest power that it has reached in the last day
        self._overdrawn: Answer | None = None
        self._failed_at = self._floor_at = self._elapsed = -math.inf

    def observe(self, answer: Answer, is_settled: bool) -> None:
        """Learn from a reading. `is_settled`: no earlier command can still be in force."""
        told_kw, measured_kw, at = answer
        self.most_kw = max(self.most_kw, measured_kw)
        if not self._least or measured_kw <= self._least.value or at - self._least.at > DAY:
            self._least = Reading(measured_kw, at)
        if is_near(measured_kw, told_kw):
            self.gain = measured_kw / told_kw if is_settled and abs(told_kw) > 1 else self.gain
            self._overdrawn = None if told_kw else self._overdrawn
            if told_kw and self.floor_kw is not None and self._is_clearly_more(-measured_kw, -self.floor_kw):
                self.floor_kw = None
        elif measured_kw > told_kw > 0:
            # It was told less than before, and draws the same: as a charger does under 6 A.
            before, self._overdrawn = self._overdrawn, answer
            if (
                before
                and told_kw < before.told_kw
                and 4 * (before.measured_kw - measured_kw) < before.told_kw - told_kw
            ):
                self.floor_kw, self._floor_at = measured_kw, at

    @property
    def highest_gain(self) -> float:
        """What it may draw for each kW that it is told, also where that is too much to count as following."""
        over = self._overdrawn
        return max(1.0, self.gain, over.measured_kw / over.told_kw if over else 0)

    def has_reached(self, power_kw: float) -> bool:
        """Whether it has lately been seen to go as low as this."""
        return self._least is not None and (
            self._least.value < power_kw or is_near(self._least.value, power_kw)
        )

    def judge_help(self, told_kw: float, measured_kw: float | None, is_needed: bool, elapsed: float) -> bool:
        """For storage: whether it gives less than it is told. Then that is all that is counted on.

        `is_needed`: the site is still over its limit, though storage has had the time to answer.
        """
        gives_less = measured_kw is None or (measured_kw > told_kw and not is_near(measured_kw, told_kw))
        is_late = self.far_since is not None and elapsed - self.far_since >= _SLOW_HELP_SECONDS
        if falls_short := gives_less and (is_needed or is_late):
            self.floor_kw, self._floor_at = measured_kw or 0.0, elapsed
        elif (
            measured_kw is not None and self.floor_kw is not None
        ):  # its meter has to show that it gives more
            self.floor_kw, self._floor_at = min(self.floor_kw, max(measured_kw, 0.0)), elapsed
        return falls_short

    def judge(
        self,
        answer: Answer | None,
        elapsed: float,
        *,
        is_excused: bool = False,
        has_cause: bool = False,
        can_clear: bool = True,
        patience_seconds: float = PATIENCE_SECONDS,
    ) -> None:
        """Call at each step of control.

        `is_excused`: ignore a deviation. `has_cause`: a failure changes the plan, but raises no warning.
        `can_clear`: this reading may end a failure.
        """
        self._elapsed = elapsed
        if elapsed - self._floor_at > RETRY_SECONDS:
            self.floor_kw = None
        if answer is None or is_excused or not self._is_far(answer.measured_kw, answer.told_kw):
            self.far_since, self.is_failing = None, False
            if answer and can_clear and self._makes_good(answer):
                self.failure, self.is_explained = None, False
            return
        self.far_since = answer.at if self.far_since is None else self.far_since
        self.is_failing = answer.at > self.far_since and elapsed - self.far_since >= patience_seconds
        if self.is_failing:
            self._failed_at, self.is_explained = elapsed, has_cause
            if self.failure is None or self._revises(answer, self.failure):
                self.failure = answer

    def start_afresh(self, forgives: bool = False) -> None:
        """For a new job: forget a failure that the last job explains, or with `forgives` any."""
        self.most_kw = 0.0
        if self.is_explained or forgives:
            self.failure, self.far_since, self.is_failing, self.is_explained = None, None, False, False

    @property
    def reached_kw(self) -> float | None:
        """What it does while it fails, if that is a useful part of what it was told."""
        failure = self.failure
        if failure and failure.told_kw and _LEAST_SHARE <= failure.measured_kw / failure.told_kw < 1:
            return round(failure.measured_kw, 2)
        return None

    @property
    def did_nothing(self) -> bool:
        """Whether it has lately done nothing of use, so that it is too soon to count on it again."""
        is_recent = self._elapsed - self._failed_at < RETRY_SECONDS
        return self.failure is not None and self.reached_kw is None and is_recent

    def warnings(self, asset: str, advice: str) -> list[Notice]:
        if self.failure is None or self.is_explained:
            return []
        told_kw, measured_kw = (round(kw, 1) + 0.0 for kw in self.failure[:2])
        seen = f"It was told {told_kw:g} kW, and its meter shows {measured_kw:g} kW."
        return [Notice("not_following", asset, f"{seen} The plan now expects no more from it. {advice}")]

    def _is_far(self, power_kw: float, from_kw: float) -> bool:
        return abs(power_kw - from_kw) > max(0.05 * self._rated_kw, 0.25 * abs(from_kw), 0.05)

    def _is_clearly_more(self, power_kw: float, than_kw: float) -> bool:
        return power_kw - than_kw > max(0.05 * self._rated_kw, 0.05)

    def _revises(self, answer: Answer, old: Answer) -> bool:
        """Each revision of a failure brings a new plan, so they are kept few."""
        has_changed = self._is_far(answer.measured_kw, old.measured_kw) or old.told_kw * answer.told_kw < 0
        return has_changed and self._elapsed - old.at >= PATIENCE_SECONDS

    def _makes_good(self, answer: Answer) -> bool:
        """Whether it now follows a command that asks for more than it did when it failed."""
        if self.failure is None or self._is_far(answer.measured_kw, answer.told_kw):
            return False
        told_kw, failed_kw, _ = self.failure
        sign = 1 if told_kw > failed_kw else -1
        return self._is_clearly_more(sign * answer.measured_kw, sign * failed_kw + 0.15 * abs(failed_kw))
