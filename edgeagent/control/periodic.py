"""Keeps the due date of a periodic goal, by what the asset's sensor has shown."""

from typing import Any

from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY, HOUR
from edgeagent.plan.periodic import WINDOW_SECONDS, Attempt, DueGoal

_WARN_FROM_MISSES = 2  # the first may only mean that the agent was not running
_DAILY_TRIES = 3  # after so many, it is tried only once in each period


class PeriodicGoal:
    """A new goal is due at once. `events` counts the changes that need a new plan, and must be stored."""

    def __init__(self, every_days: float, state: Any = None) -> None:
        self._period_seconds = every_days * DAY
        due_at, misses = state or (None, 0)
        self._due_at, self._misses = None if due_at is None else float(due_at), int(misses)
        self._moved_at = 0.0
        self.events = 0

    def state(self) -> list[Any]:
        return [self._due_at, self._misses]

    def observe(self, reached: bool, now: float) -> None:
        if reached:
            self._misses = 0
            self._move(now + self._period_seconds, now)
        elif self._due_at is None:
            self._move(now, now)
        elif now > self._due_at + WINDOW_SECONDS + 4 * HOUR:
            self._misses += 1
            self._move(now + (self._period_seconds if self._misses >= _DAILY_TRIES else 0), now)
        elif self._due_at > now + self._period_seconds:  # the period is shorter now, or the clock went back
            self._move(now + self._period_seconds, now)

    def postpone(self, now: float) -> None:
        """Call while the goal rests: it stays due, and no miss is counted."""
        if self._due_at is not None:
            self._due_at = max(self._due_at, now)

    def _move(self, due_at: float, now: float) -> None:
        if self._due_at is None or abs(due_at - self._due_at) > HOUR:
            self._due_at, self._moved_at, self.events = due_at, now, self.events + 1

    def for_planner(self, now: float, attempt: Attempt | None, planned_at: float) -> DueGoal:
        """`attempt` is that of a plan made at `planned_at`."""
        due_at = now if self._due_at is None else self._due_at
        return DueGoal(due_at, attempt if self._moved_at <= planned_at else None)

    def is_attempted(self, attempt: Attempt | None, now: float) -> bool:
        """Whether a plan's attempt is under way, and the goal has not been reached in it."""
        is_open = self._due_at is None or attempt is None or self._due_at <= attempt.reach_by + WINDOW_SECONDS
        return attempt is not None and attempt.covers(now) and is_open

    def warnings(self, asset: str, goal: str, advice: str) -> list[Notice]:
        message = f"It has not reached {goal} in the last {self._misses} tries. {advice}"
        return [Notice("goal_missed", asset, message)] if self._misses >= _WARN_FROM_MISSES else []
