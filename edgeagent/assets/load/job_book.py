"""One load's jobs: which are due, how far each has come, and which must not run again."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from edgeagent.assets.load.config import Load
from edgeagent.assets.load.types import Job, JobKind
from edgeagent.control.requests import JobRequest, Refused
from edgeagent.core.calendar import WEEKDAYS, Calendar
from edgeagent.core.series import DAY, HOUR
from edgeagent.plan.problem import GRACE_SECONDS, Run

MAX_PENDING = 8  # requests for one load
MAX_DAYS_AHEAD = 7
_REMEMBERED = 64  # request ids and finished windows to keep. A limit on age would trust the clock


@dataclass
class Entry:
    """A job as it is stored."""

    key: str  # unique among the load's jobs. A window's is its local date
    kind: JobKind
    earliest: float
    deadline: float
    energy_kwh: float  # still to deliver
    started_at: float | None = None
    request_id: str | None = None
    requested: bool = False
    on_seconds: float = 0.0  # for which it has run

    def job(self, load: str, planned: tuple[Run, ...]) -> Job:
        times = self.earliest, self.deadline
        return Job(self.key, self.kind, load, *times, self.energy_kwh, self.started_at, planned)

    def overlaps(self, other: "Entry") -> bool:
        return self.earliest < other.deadline and other.earliest < self.deadline


def _stored_entry(stored: dict[str, Any]) -> Entry:
    return Entry(**stored) if "kind" in stored else Entry(kind=_kind_in_old_state(stored["key"]), **stored)


def _kind_in_old_state(key: str) -> JobKind:
    """Earlier releases stored no kind, and marked the key instead."""
    return "extra" if key.startswith("#") else "target" if key.startswith("@") else "window"


class _Replaced(NamedTuple):
    """A window's run whose place a request has taken."""

    run: Entry
    requested_kwh: float


class JobBook:
    """`most_kwh` is the config's energy of a run. A car's owner may have set a lower one in `load`."""

    def __init__(self, load: Load, calendar: Calendar, state: dict[str, Any], most_kwh: float) -> None:
        self.load, self.calendar, self._most_kwh = load, calendar, most_kwh
        self._entries = {entry["key"]: _stored_entry(entry) for entry in state.get("entries", ())}
        kinds = state.get("closed_kinds") or map(_kind_in_old_state, state.get("closed", ()))
        self._closed: dict[str, JobKind] = dict(zip(state.get("closed", ()), kinds, strict=True))
        self._ids: list[str] = list(state.get("ids", ()))
        self._count = int(state.get("count", 0))
        self._since: float | None = state.get("since")
        self._seen_until: float | None = state.get("seen_until")
        self.away_until: float | None = state.get("away_until")
        self._replaced = {
            key: _Replaced(_stored_entry(e), kwh) for key, (e, kwh) in state.get("replaced", {}).items()
        }
        self._follow_config(state.get("run_kwh", load.run_kwh))  # which may have changed since
        for entry in self._entries.values():
            entry.energy_kwh = load.run_kwh if load.one_piece else min(entry.energy_kwh, most_kwh)
            entry.started_at = entry.started_at if load.one_piece else None

    def state(self) -> dict[str, Any]:
        return {
            "entries": [asdict(entry) for entry in self._entries.values()],
            "closed": list(self._closed),
            "closed_kinds": list(self._closed.values()),
            "ids": list(self._ids),
            "count": self._count,
            "since": self._since,
            "seen_until": self._seen_until,
            "away_until": self.away_until,
            "run_kwh": self.load.run_kwh,
            "replaced": {key: [asdict(run), kwh] for key, (run, kwh) in self._replaced.items()},
        }

    def pending(self, now: float, until: float) -> list[Entry]:
        """Unfinished jobs that may start before `until`, the most urgent first."""
        found = {entry.key: entry for entry in self._windows(now, until)} | self._entries
        alive = [
            e
            for e in found.values()
            if e.started_at is not None
            or (now < e.deadline and e.earliest <= until and not self._is_skipped(e))
        ]
        return sorted(alive, key=lambda entry: (entry.started_at is None, entry.deadline, entry.key))

    @property
    def skipped_until(self) -> float:
        """Daily jobs that are due by this time are skipped, since nobody is home.

        A car or a heater still does the last day's, to be ready for the return. An appliance skips all.
        """
        if self.away_until is None:
            return 0.0
        return self.away_until - (0 if self.load.one_piece else DAY)

    def _is_skipped(self, entry: Entry) -> bool:
        return entry.kind == "window" and entry.deadline <= self.skipped_until

    def set_away(self, until: float | None, now: float) -> None:
        """When an absence ends or is shortened, a skipped job comes back only if it still fits its window."""
        if until == self.away_until:
            return
        known = {entry.key: entry for entry in self._windows(now - DAY, now)} | self._entries
        for entry in known.values():
            is_too_late = entry.deadline - now < seconds_left(self.load, entry)
            if self._is_skipped(entry) and entry.started_at is None and is_too_late:
                self.close(entry)
        self.away_until = until

    def keep(self, entry: Entry) -> Entry:
        """The stored form of this job. A window's run is not stored until something happens to it."""
        return self._entries.setdefault(entry.key, entry)

    @property
    def started(self) -> Entry | None:
        """The one-piece job that is running."""
        return next((entry for entry in self._entries.values() if entry.started_at is not None), None)

    def pass_time(self, now: float) -> list[Entry]:
        """Close the jobs that are long past. Gives those whose deadline has passed since the last call."""
        since = min(max(self._seen_until or now, now - DAY), now)
        self._since, self._seen_until = min(now, self._since or now), now
        lapsed = [e for e in self.pending(since, now) if e.deadline <= now and e.started_at is None]
        self._close_lapsed(now)
        return lapsed

    def _close_lapsed(self, now: float) -> None:
        for entry in list(self._entries.values()):
            # A job this far ahead was made while the clock was wrong.
            ahead = entry.earliest > now + (MAX_DAYS_AHEAD + 1) * DAY
            if entry.started_at is None and (entry.deadline < now - HOUR or ahead):
                self.close(entry)

    def drop(self, entry: Entry) -> None:
        self._entries.pop(entry.key, None)
        self._replaced.pop(entry.key, None)

    def close(self, entry: Entry) -> None:
        """Drop a job for good."""
        self.drop(entry)
        if entry.kind != "extra":
            self._closed = dict([*self._closed.items(), (entry.key, entry.kind)][-_REMEMBERED:])

    def set_target(self, wanted: Entry | None, now: float) -> None:
        """Make this the job for a car's next target, unless that target has been cancelled."""
        if (old := self.target(now)) and (wanted is None or old.key != wanted.key):
            self.drop(old)
        if wanted and wanted.key not in self._closed:
            entry = self.keep(wanted)
            entry.deadline, entry.energy_kwh = wanted.deadline, wanted.energy_kwh

    def target(self, now: float) -> Entry | None:
        return next((e for e in self._entries.values() if e.kind == "target" and now < e.deadline), None)

    def change(self, load: Load) -> None:
        before_kwh, self.load = self.load.run_kwh, load
        self._follow_config(before_kwh)

    def _follow_config(self, before_kwh: float) -> None:
        """Apply a changed energy or window to the stored window jobs, replaced ones included."""
        for entry in [*self._entries.values(), *(replaced.run for replaced in self._replaced.values())]:
            if entry.kind == "window" and self.load.window:
                entry.deadline = _window_on(self.calendar, date.fromisoformat(entry.key), self.load.window)[1]
                entry.energy_kwh = max(0.0, entry.energy_kwh + (self.load.run_kwh - before_kwh))

    def forget_cancelled_targets(self) -> None:
        self._closed = {key: kind for key, kind in self._closed.items() if kind != "target"}

    def extra(self, earliest: float, deadline: float, energy_kwh: float) -> Entry:
        self._count += 1
        return self.keep(Entry(f"#{self._count}", "extra", earliest, deadline, energy_kwh))

    def request(self, request: JobRequest, now: float) -> str:
        """Act on a request and say what was done, or raise Refused."""
        if request.action == "set":
            raise Refused('"set" is for cars')
        self._close_lapsed(now)
        token = f"{request.action}:{request.id}"
        if request.id is not None and token in self._ids:
            return "this id has been seen before, so nothing more is done"
        if request.action == "run":  # even if it is refused, a `cancel` with its id must end no other run
            self._remember("asked", request.id)
        done = self._run(request, now) if request.action == "run" else self._cancel(request, now)
        self._remember(request.action, request.id)
        return done

    def _remember(self, event: str, request_id: str | None) -> None:
        if request_id is not None and (token := f"{event}:{request_id}") not in self._ids:
            self._ids = [*self._ids, token][-2 * _REMEMBERED :]

    def _run(self, request: JobRequest, now: float) -> str:
        load, latest = self.load, now + MAX_DAYS_AHEAD * DAY
        if not load.has_runs:
            raise Refused("this load has no duration_minutes, and takes only spare energy")
        energy_kwh = request.energy_kwh or load.run_kwh
        if request.energy_kwh is not None and load.one_piece:
            raise Refused("this load runs in one piece, so energy_kwh does not apply")
        if energy_kwh > self._most_kwh + 1e-6:
            raise Refused(f"the config allows at most {self._most_kwh:g} kWh in one run")
        pending = self.pending(now, latest + DAY)
        if request.unless_pending and (waiting := next((e for e in pending if e.requested), None)):
            return f"a run is already requested, to be done by {self.calendar.iso(waiting.deadline)}"
        if sum(entry.requested for entry in pending) >= MAX_PENDING:
            raise Refused(f"{MAX_PENDING} requests are pending already; cancel one first")
        earliest, seconds = max(now, request.earliest or now), load.run_seconds * energy_kwh / load.run_kwh
        windows = [entry for entry in pending if entry.kind != "extra" and entry.started_at is None]
        usual = next(
            (e.deadline for e in windows if e.earliest < earliest + DAY and earliest + seconds <= e.deadline),
            None,
        )
        deadline = request.deadline or usual or earliest + max(DAY, seconds)
        if not earliest < deadline <= latest:
            raise Refused(
                f"the deadline must be after now and after earliest, and within {MAX_DAYS_AHEAD} days"
            )
        entry = self.extra(earliest, deadline, energy_kwh)
        entry.request_id, entry.requested = request.id, True
        # A window has one run, so a request that meets one takes its place.
        instead = ""
        if met := next((e for e in windows if e.overlaps(entry) and e.kind == "window"), None):
            self.close(met)
            self._replaced[entry.key] = _Replaced(met, energy_kwh)
            instead = f", in place of the usual run due by {self.calendar.iso(met.deadline)}"
        tight = (
            ", but that is too soon for all of it" if earliest + seconds > deadline + GRACE_SECONDS else ""
        )
        others = sum(e.kind == "extra" and e.overlaps(entry) for e in pending)
        beside = (
            f", in addition to {others} more of its runs; cancel any that is no longer wanted"
            if others
            else ""
        )
        return f"to be done by {self.calendar.iso(deadline)}{instead}{tight}{beside}"

    def _cancel(self, request: JobRequest, now: float) -> str:
        """Cancel the request with this id; else all requests and any run under way; else the next run."""
        pending = self.pending(now, now + (MAX_DAYS_AHEAD + 1) * DAY)
        if request.id is not None and {f"asked:{request.id}", f"run:{request.id}"} & set(self._ids):
            chosen = [entry for entry in pending if entry.request_id == request.id]
        else:
            chosen = [entry for entry in pending if entry.key in self._entries and entry.kind != "target"]
            chosen = chosen or [entry for entry in pending if entry.earliest < now + DAY][:1]
        if not chosen:
            raise Refused("there is nothing to cancel")
        replaced = [(entry, self._replaced[entry.key]) for entry in chosen if entry.key in self._replaced]
        for entry in chosen:
            self.close(entry)
        done = "cancelled the run due by " + " and by ".join(self.calendar.iso(e.deadline) for e in chosen)
        return "; ".join([done, *(self._put_back(entry, usual, now) for entry, usual in replaced)])

    def _put_back(self, cancelled: Entry, replaced: _Replaced, now: float) -> str:
        """Reopen the run that a cancelled request replaced, less what that delivered. Says what was done."""
        run = replaced.run
        usual = f"the usual run due by {self.calendar.iso(run.deadline)}"
        run.energy_kwh -= replaced.requested_kwh - cancelled.energy_kwh
        if cancelled.started_at is not None or run.energy_kwh <= 0 or run.deadline <= now:
            return f"{usual} does not come back, since it has been run or is past"
        for other in self._entries.values():
            if other.requested and other.key not in self._replaced and other.overlaps(run):
                self._replaced[other.key] = _Replaced(run, other.energy_kwh)
                return f"another request now takes the place of {usual}"
        self._closed.pop(run.key, None)
        if run.energy_kwh < self.load.run_kwh:
            self.keep(run)
        return f"{usual} is planned again"

    def _windows(self, now: float, until: float) -> Iterator[Entry]:
        """The runs of the windows that are open at some time from `now` to `until`."""
        load, since = self.load, self._since or now
        if load.window is None:
            return
        hours = int(now // HOUR), int(until // HOUR) + 1
        for key, opens, closes in _windows_in(self.calendar, load.window, load.days or WEEKDAYS, *hours):
            if key in self._closed or closes <= now or opens > until:
                continue
            # Skip a one-piece job that no longer fitted its window when the agent first ran.
            if (
                opens >= since
                or not load.one_piece
                or closes - since >= min(load.run_seconds, closes - opens - 1)
            ):
                yield Entry(key, "window", opens, closes, load.run_kwh)


@lru_cache(maxsize=64)
def _windows_in(
    calendar: Calendar, window: tuple[int, int], weekdays: tuple[str, ...], first_hour: int, last_hour: int
) -> list[tuple[str, int, int]]:
    """The key, opening and close of the windows about these hours. Control asks several times a second."""
    first, last = calendar.date_of(first_hour * HOUR), calendar.date_of(last_hour * HOUR)
    days = (first + timedelta(ahead) for ahead in range(-2, (last - first).days + 1))
    return [
        (d.isoformat(), *_window_on(calendar, d, window)) for d in days if WEEKDAYS[d.weekday()] in weekdays
    ]


def _window_on(calendar: Calendar, day: date, window: tuple[int, int]) -> tuple[int, int]:
    """When the window of this day opens and closes."""
    opens, closes = window
    return calendar.instant(day, opens), calendar.instant(day, opens + ((closes - opens) % 1440 or 1440))


def seconds_left(load: Load, entry: Entry) -> float:
    """How long the rest of a job takes at full power."""
    return load.run_seconds if load.one_piece else entry.energy_kwh / load.peak_kw * HOUR
