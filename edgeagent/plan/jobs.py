"""When a job may run, and what it then draws. The optimiser and the simple rules share this."""

from collections.abc import Iterable

import numpy as np

from edgeagent.core.series import HOUR, Bools, Floats
from edgeagent.plan.problem import GRACE_SECONDS, Job, Problem, Run
from edgeagent.plan.schedule import JobPlan
from edgeagent.settings.assets import Load


def in_order(problem: Problem) -> list[Job]:
    """Running jobs first, then each job after those that it may have to follow."""
    loads = problem.settings.loads

    def depth(name: str) -> int:
        before = loads[name].after
        return 1 + depth(before) if before else 0

    return sorted(
        problem.jobs, key=lambda job: (job.started_at is None, depth(job.load), job.deadline, job.key)
    )


def leader(problem: Problem, job: Job) -> Job | None:
    """The job that must end before this one starts."""
    before = problem.settings.loads[job.load].after
    near = [j for j in problem.jobs if j.load == before and job.goes_with(j)]
    return min(near, key=lambda j: j.deadline, default=None) if job.started_at is None else None


def opens_at(problem: Problem, job: Job) -> float:
    """The earliest start, after any override on the load."""
    return max(problem.now, job.earliest, problem.overrides.get(job.load, ("", 0.0))[1])


def piece_kw(problem: Problem, load: Load, starts: Floats) -> Floats:
    """For each start of a one-piece run, a row of its mean power in each slot."""
    marks = np.linspace(0, load.run_seconds, len(load.steps_kw) + 1)
    used = np.r_[0, np.cumsum(load.steps_kw * np.diff(marks))]
    return np.diff(np.interp(problem.edges - starts[:, None], marks, used)) / (problem.hours * HOUR)


def piece_plan(problem: Problem, job: Job, start: float | None) -> JobPlan:
    if start is None:
        return JobPlan(job, np.zeros(problem.slots.count), ())
    load = problem.settings.loads[job.load]
    return JobPlan(
        job, piece_kw(problem, load, np.array([start]))[0], (Run(start, start + load.run_seconds),)
    )


def piece_starts(problem: Problem, job: Job) -> Floats:
    """Every start before the deadline: the first moment, then each slot. Some may end late."""
    first = opens_at(problem, job)
    starts = np.r_[first, problem.edges[problem.edges > first]]
    found: Floats = starts[starts < min(job.deadline, problem.slots.end)]
    return found


def open_times(problem: Problem, job: Job) -> tuple[Floats, Floats]:
    """Where a divisible job may start in each slot, and for what share of the slot it may run.

    Slots that its time cuts are used only when the whole ones are not enough.
    """
    load, opens = problem.settings.loads[job.load], opens_at(problem, job)
    starts, ends = problem.edges[:-1], problem.edges[1:]
    begins = np.where(starts >= opens - GRACE_SECONDS, starts, opens)
    stops = np.where(ends <= job.deadline + GRACE_SECONDS, ends, job.deadline)
    share = (stops - begins) / (ends - starts)
    whole = share >= 1
    lacking_kwh = due_kwh(problem, job) - load.peak_kw * (whole @ problem.hours)
    cut = (stops - begins > GRACE_SECONDS) & (lacking_kwh > load.peak_kw * GRACE_SECONDS / HOUR)
    cut &= (begins == starts) | (stops - begins >= 60 * load.min_on_minutes)
    return begins, share * (whole | cut)


def due_kwh(problem: Problem, job: Job) -> float:
    """What a divisible job needs within the horizon. It may leave for later what still fits there."""
    load = problem.settings.loads[job.load]
    later_kwh = max(0, job.deadline - problem.slots.end) / HOUR * load.peak_kw
    return max(0.0, job.energy_kwh - later_kwh)


def held(problem: Problem, name: str) -> tuple[Bools, Bools]:
    """The slots in which a divisible load must stay on, and off, for its least times."""
    load, (on, since) = problem.settings.loads[name], problem.switches.get(name, (False, 0.0))
    until = since + 60 * (load.min_on_minutes if on else load.min_off_minutes)
    slots, none = problem.edges[:-1] < until - GRACE_SECONDS, np.zeros(problem.slots.count, bool)
    slots[0] |= on and problem.now > problem.slots.start + GRACE_SECONDS  # news in mid-slot stops nothing
    return (slots, none) if on else (none, slots)


def divisible_plan(problem: Problem, job: Job, power_kw: Floats) -> JobPlan:
    """The job stops when it has its energy, so the last slot may be used in part."""
    load = problem.settings.loads[job.load]
    before_kwh = np.cumsum(power_kw * problem.hours) - power_kw * problem.hours
    power_kw = np.clip((job.energy_kwh - before_kwh) / problem.hours, 0, power_kw)
    power_kw[power_kw < 1e-4] = 0
    least_kw = load.least_kw if load.modulates else load.peak_kw
    starts, open_share = open_times(problem, job)
    share = np.minimum(power_kw / least_kw, open_share) if least_kw else (power_kw > 0) * open_share
    return JobPlan(job, power_kw, joined(map(Run, starts, starts + share * problem.hours * HOUR)))


def forced_loads(problem: Problem) -> dict[str, Floats]:
    """The power of each load that an override holds on, beyond that of a piece that it is running."""
    found = {}
    for name, load in problem.settings.loads.items():
        mode, until = problem.overrides.get(name, ("", 0.0))
        if mode == "on":
            held_kw = load.peak_kw * np.clip((until - problem.edges[:-1]) / HOUR / problem.hours, 0, 1)
            running_kw = sum(
                piece_plan(problem, j, j.started_at).power_kw for j in problem.jobs if j.load == name
            )
            found[name] = np.maximum(held_kw - running_kw, 0)
    return found


def joined(runs: Iterable[Run]) -> tuple[Run, ...]:
    """Without empty runs, and with those that touch made one."""
    found: list[Run] = []
    for start, end in runs:
        if end - start < 0.5:
            continue
        if found and start - found[-1].end < 1:
            start = found.pop().start
        found.append(Run(float(start), round(float(end), 1)))
    return tuple(found)
