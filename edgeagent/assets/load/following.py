"""How far a metered load takes the power that it is told, and what the plan should make of that."""

from edgeagent.assets.load.config import Load
from edgeagent.assets.load.job_book import Entry
from edgeagent.control.asset_power import Answer
from edgeagent.control.following import Following
from edgeagent.core.errors import Notice

_DRAWN_SECONDS = 120  # a load that has drawn for this long in a job, and then stops, has had enough
_TAPER_SHARE = 0.8  # of the most that it drew in this job
_REFUSAL_SECONDS = 180
_SATED_SECONDS = 7200  # after its last refusal, the plan counts on it again


def is_drawing(load: Load, metered_kw: float | None) -> bool:
    return (metered_kw or 0) > max(0.02, 0.03 * load.peak_kw)


class LoadFollowing:
    def __init__(self, name: str, load: Load) -> None:
        self._load, self._following = load, Following(name, load.peak_kw)
        self.idle_job: str | None = None  # an open job that the load does not take up, so it is not planned
        self._job: str | None = None  # the latest that it was told to work on
        self._most_kw = 0.0  # that it has drawn in that job

    def observe(self, answer: Answer | None, entry: Entry | None, now: float, may_be_full: bool) -> None:
        """`entry` is the job that it is told to work on, if any."""
        load, following = self._load, self._following
        if entry and entry.key != self._job:
            self._job, self._most_kw, self.idle_job = entry.key, 0.0, None
        draws = answer is not None and is_drawing(load, answer.measured_kw)
        if answer and draws:
            self.idle_job = None
            self._most_kw = max(self._most_kw, answer.measured_kw) if entry else self._most_kw
        if answer and load.one_piece and (draws or (entry and self._most_kw)):
            # A programme's power comes and goes, and people start it by hand.
            answer = answer._replace(told_kw=answer.measured_kw)
        following.observe(answer, now)
        if not following.failing or answer is None:
            return
        if answer.measured_kw > answer.told_kw:
            following.explain(False)
        elif entry is None:  # the reading is from a job that has just ended
            return
        elif draws:
            following.explain(may_be_full or answer.measured_kw < _TAPER_SHARE * self._most_kw)
        else:
            following.explain(may_be_full or (not load.one_piece and entry.on_seconds > _DRAWN_SECONDS))
            self.idle_job = entry.key

    def jobs_open(self, keys: set[str]) -> None:
        """A load that had had enough of a job starts afresh once that job is over."""
        if self._job is not None and self._job not in keys:
            self._job, self.idle_job = None, None
            self._following.forget_if_explained()

    @property
    def is_watching_a_job(self) -> bool:
        return self._job is not None and self._following.failure is not None

    @property
    def failure(self) -> Answer | None:
        return self._following.failure

    def warnings(self) -> list[Notice]:
        return self._following.warnings(
            "The plan now expects no more from it. Check that it is plugged in and ready, and its own limits."
        )


class Appetite:
    """Whether a metered load takes the spare energy that it is offered. One that is full or warm does not."""

    def __init__(self) -> None:
        self._refusing_since: float | None = None
        self._sated_at: float | None = None

    def observe(self, offered: bool, draws: bool | None, now: float) -> None:
        """`draws` is None without a fresh meter."""
        if draws or not offered or draws is None:
            self._refusing_since = None
            self._sated_at = None if draws else self._sated_at
        elif self._refusing_since is None:
            self._refusing_since = now
        elif abs(now - self._refusing_since) >= _REFUSAL_SECONDS:
            self._sated_at = now

    def is_sated(self, now: float) -> bool:
        return self._sated_at is not None and 0 <= now - self._sated_at < _SATED_SECONDS
