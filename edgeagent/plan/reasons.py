"""Wording that the reasons of all kinds of asset share. The schedule and the commands both quote them."""

from collections.abc import Iterable

from edgeagent.core.series import Floats
from edgeagent.plan.problem import Problem, Run
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

NOT_FOLLOWING = "It does not follow its commands, so it is left to its own control for now"
NO_PLAN = "There is no current plan"
WRITES_USED_UP = "Its output has used up its writes for the day"
NOT_PLANNED = "It is not in the plan yet"
BY_RULE = "The optimiser failed, so a simple rule applies"


def clock(problem: Problem, at: float) -> str:
    return problem.settings.site.calendar.weekday_time(at)


def for_override(settings: Settings, until: float) -> str:
    return f"Override until {settings.site.calendar.weekday_time(until)}"


def for_any_run(schedule: Schedule, asset: str, run: Run) -> str | None:
    """The reason for a run that an override or the fallback caused. None if the optimiser chose the run."""
    problem = schedule.problem
    if asset in problem.overrides and run.start < problem.overrides[asset].until:
        return for_override(problem.settings, problem.overrides[asset].until)
    return BY_RULE if schedule.fallback else None


def energy_source(schedule: Schedule, run: Run, prices: Floats, electric: bool = True) -> str:
    """Where a run's energy comes from, such as "at 0.120 per kWh" or "on solar power"."""
    problem = schedule.problem
    first = max(0, problem.slots.index(run.start))
    slots = slice(first, max(first, problem.slots.index(run.end - 1)) + 1)
    if electric and sum(grid_kw := schedule.grid_kw[slots].tolist()) < 0.05 * len(grid_kw):
        return "on solar power" if problem.net_kw[slots].sum() < 0 else "from the battery"
    per_kwh = prices[slots].tolist()
    varies = price(min(per_kwh)) != price(max(per_kwh))
    return f"at {price(sum(per_kwh) / len(per_kwh))} per kWh" + (" on average" if varies else "")


def for_waiting(schedule: Schedule, runs: Iterable[Run], now: float) -> str:
    """Why a switched device is off."""
    start = next((run.start for run in runs if run.start > now), None)
    return (
        "No run is planned" if start is None else f"Waiting for its run at {clock(schedule.problem, start)}"
    )


def for_better_price(problem: Problem, slot: int, later: int) -> str | None:
    """Why an asset waits for a later slot, if import is cheaper then."""
    now_price, later_price = problem.prices.buy[slot], problem.prices.buy[later]
    if later_price > now_price - 0.001:
        return None
    better = f"{price(later_price)} per kWh from {clock(problem, problem.edges[later])}"
    return f"Waiting for a better price: {better}, against {price(now_price)} now"


def price(per_kwh: float) -> str:
    return f"{per_kwh:z.3f}"
