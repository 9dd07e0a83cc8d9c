"""When a job may run, and what it then draws. The optimiser and the simple rules share this."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from edgeagent.assets.load.config import Load
from edgeagent.assets.load.types import Job, JobPlan, LoadOutlook, LoadPlan
from edgeagent.core.series import HOUR, Bools, Floats
from edgeagent.plan.problem import GRACE_SECONDS, Problem, Run, joined
from edgeagent.plan.schedule import Schedule


def config_of(problem: Problem, name: str) -> Load:
    return problem.outlook(name, LoadOutlook).config


def jobs_of(problem: Problem, name: str | None) -> tuple[Job, ...]:
    return () if name is None else problem.outlook(name, LoadOutlook).jobs


def urgency(problem: Problem, job: Job) -> tuple[bool, int, float, str]:
    """A key that sorts running jobs first, and each job after those that it may have to follow."""
    depth, before = 0, config_of(problem, job.load).after
    while before:
        depth, before = depth + 1, config_of(problem, before).after
    return job.started_at is None, depth, job.deadline, job.key


def in_order(problem: Problem, names: Iterable[str]) -> list[Job]:
    """The jobs of these loads, the most urgent first."""
    return sorted((job for name in names for job in jobs_of(problem, name)), key=partial(urgency, problem))


def leader(problem: Problem, job: Job) -> Job | None:
    """The job that must end before this one starts."""
    before = config_of(problem, job.load).after
    near = [j for j in jobs_of(problem, before) if job.goes_with(j)]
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
    load = config_of(problem, job.load)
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
    """When a divisible job may start in each slot, and for what share of the slot it may run.

    A slot that is only partly within the job's window is used only if the whole ones are not enough.
    """
    load, opens = config_of(problem, job.load), opens_at(problem, job)
    starts, ends = problem.edges[:-1], problem.edges[1:]
    begins = np.where(starts >= opens - GRACE_SECONDS, starts, opens)
    stops = np.where(ends <= job.deadline + GRACE_SECONDS, ends, job.deadline)
    share = (stops - begins) / (ends - starts)
    whole = share >= 1
    lacking_kwh = due_kwh(problem, job) - load.peak_kw * (whole @ problem.hours)
    cut = (stops - begins > GRACE_SECONDS) & (lacking_kwh > load.peak_kw * GRACE_SECONDS / HOUR)
    cut &= (begins == starts) | (stops - begins >= 60 * load.min_on_minutes)
    return begins, np.where(whole | cut, share, 0)


def due_kwh(problem: Problem, job: Job) -> float:
    """The energy that a divisible job must get within the horizon, since the rest cannot fit later."""
    load = config_of(problem, job.load)
    later_kwh = max(0, job.deadline - problem.slots.end) / HOUR * load.peak_kw
    return max(0.0, job.energy_kwh - later_kwh)


def least_time_slots(problem: Problem, name: str) -> tuple[Bools, Bools]:
    """The slots in which a divisible load must stay on, and off, for its least times."""
    load, (on, since) = config_of(problem, name), problem.outlook(name, LoadOutlook).switch
    until = since + 60 * (load.min_on_minutes if on else load.min_off_minutes)
    slots, none = problem.edges[:-1] < until - GRACE_SECONDS, np.zeros(problem.slots.count, bool)
    slots[0] |= on and problem.now > problem.slots.start + GRACE_SECONDS  # a mid-slot plan keeps it on
    return (slots, none) if on else (none, slots)


def until_done_kw(energy_kwh: float, power_kw: Floats, hours: Floats | float) -> Floats:
    """`power_kw`, cut off once it has delivered `energy_kwh`. The last slot may be partial."""
    before_kwh = np.cumsum(power_kw * hours) - power_kw * hours
    return np.asarray(np.clip((energy_kwh - before_kwh) / hours, 0, power_kw))


def divisible_plan(problem: Problem, job: Job, power_kw: Floats) -> JobPlan:
    """The plan of a job that runs at these powers until it has its energy."""
    load = config_of(problem, job.load)
    power_kw = until_done_kw(job.energy_kwh, power_kw, problem.hours)
    power_kw[power_kw < 1e-4] = 0
    least_kw = load.least_kw
    starts, open_share = open_times(problem, job)
    share = np.minimum(power_kw / least_kw, open_share) if least_kw else np.where(power_kw > 0, open_share, 0)
    return JobPlan(job, power_kw, joined(map(Run, starts, starts + share * problem.hours * HOUR)))


def was_crowded_out(schedule: Schedule, plan: JobPlan, slot: int) -> bool:
    """Whether a divisible job is off in this slot only because the forecast left it no headroom.

    If there is headroom after all, control runs the job now, since later is no cheaper and less sure.
    """
    problem, load = schedule.problem, config_of(schedule.problem, plan.job.load)
    if problem.import_limit_kw[slot] - schedule.grid_kw[slot] >= max(load.least_kw, 0.01):
        return False
    stores = any(
        p.power_kw[slot] > 0 for name, p in schedule.assets.items() if problem.assets[name].config.is_storage
    )
    if load.one_piece or load.min_on_minutes or load.min_off_minutes or plan.power_kw[slot] or stores:
        return False
    later = slot + np.flatnonzero(plan.power_kw[slot:])
    is_short = (
        plan.power_kw @ problem.hours < due_kwh(problem, plan.job) - load.peak_kw * GRACE_SECONDS / HOUR
    )
    is_no_cheaper = (problem.prices.buy[later] >= problem.prices.buy[slot]) & (schedule.grid_kw[later] > 0)
    return bool(is_short or (len(later) and is_no_cheaper.all()))


def overridden_kw(problem: Problem, name: str) -> Floats:
    """The power of an override `on`, as far as it fits the import limit, beyond a running one-piece job."""
    mode, until = problem.overrides.get(name, ("", 0.0))
    if mode != "on":
        return np.zeros(problem.slots.count)
    held_share = np.clip((until - problem.edges[:-1]) / HOUR / problem.hours, 0, 1)
    if (present := problem.outlook(name, LoadOutlook).present) is not None:
        held_share = np.where(present, held_share, 0)
    running_kw = sum(piece_plan(problem, job, job.started_at).power_kw for job in jobs_of(problem, name))
    load, help_kw = config_of(problem, name), sum(asset.support_kw for asset in problem.assets.values())
    headroom_kw = problem.import_limit_kw - problem.net_kw + help_kw
    fitting_kw = np.where(headroom_kw >= load.least_kw, np.minimum(headroom_kw, load.peak_kw), 0)
    return np.maximum(fitting_kw * held_share - running_kw, 0)


def load_plan(
    problem: Problem, name: str, planned: Iterable[JobPlan], spare_kw: Floats | None = None
) -> LoadPlan:
    """A load's plan, from those of `planned` that are its own."""
    own = tuple(plan for plan in planned if plan.job.load == name)
    mode, until = problem.overrides.get(name, ("", 0.0))
    runs = [Run(problem.now, until)] if mode == "on" else []
    runs += [run for plan in own for run in plan.runs]
    power_kw = sum((plan.power_kw for plan in own), overridden_kw(problem, name))
    spare_kw = np.zeros(problem.slots.count) if spare_kw is None else spare_kw
    spare_only = np.flatnonzero((spare_kw > 0) & (power_kw == 0))
    runs += joined(Run(*problem.edges[slot : slot + 2]) for slot in spare_only)
    return LoadPlan(
        power_kw + spare_kw,
        tuple(sorted(runs)),
        own,
        spare_kw,
        config_of(problem, name).worth_per_kwh or 0.0,
        len(config_of(problem, name).steps_kw),
    )
