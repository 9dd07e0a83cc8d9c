"""Why the plan does what it does, in plain words. The schedule and the commands both quote these."""

import numpy as np

from edgeagent.plan.bands import ZERO_KW, Band
from edgeagent.plan.problem import GRACE_SECONDS, Problem, Run
from edgeagent.plan.schedule import Schedule

NOT_FOLLOWING = "It does not follow its commands, so it is left to its own control for now"
_BY_RULE = "The optimiser failed, so a simple rule applies"


def clock(problem: Problem, at: float) -> str:
    return problem.settings.site.calendar.local(at).strftime("%a %H:%M")


def for_override(problem: Problem, until: float) -> str:
    return f"Override until {clock(problem, until)}"


def for_battery(
    schedule: Schedule, name: str, slot: int, commanded: Band, wanted: Band, import_kw: float
) -> str:
    """`commanded` is the `wanted` band once the charge and the grid's limits have narrowed it."""
    problem = schedule.problem
    if commanded.mode != wanted.tidy().mode:
        return _narrowed(schedule, wanted, commanded, import_kw)
    battery = problem.settings.batteries[name]
    if problem.forced(name)[1][slot]:
        return for_override(problem, problem.overrides[name].until)
    if schedule.fallback:
        return _BY_RULE
    buy, sell = _price(problem.prices.buy[slot]), _price(problem.prices.sell[slot])
    soc_pct = np.r_[problem.soc_pct[name], schedule.batteries[name].soc_pct][slot]
    if commanded.mode == "charge" and problem.prices.buy[slot] < 0:
        return f"Charging, because import is paid for at {buy}"
    if commanded.mode == "charge" and soc_pct < battery.floor_pct - 0.5:
        return f"Refilling to its floor of {battery.floor_pct:g} %"
    if commanded.mode == "charge":
        return f"Charging at {buy}, {_purpose(schedule, name, slot)}"
    if commanded.mode in ("hold", "idle") and soc_pct < battery.floor_pct + 1.5:
        return "Empty, and waiting for surplus or a price that pays"
    return {
        "self_consume": "Storing any surplus and covering the site's demand",
        "hold": f"Saving its charge while import costs {buy}, {_purpose(schedule, name, slot)}",
        "idle": f"Resting: at {buy} to buy and {sell} to sell, neither direction pays",
        "no_charge": f"Covering demand, but leaving any surplus to the grid at {sell}: it fills better later",
        "discharge": f"Selling at {sell}, which is more than the energy is worth later",
    }[commanded.mode]


def _narrowed(schedule: Schedule, wanted: Band, commanded: Band, import_kw: float) -> str:
    if len(schedule.batteries) > 1 and commanded.min_kw == commanded.max_kw:
        return "Taking its share beside the other batteries" if commanded.min_kw else "Resting for now"
    if wanted.max_kw > ZERO_KW and commanded.max_kw <= 0:
        return (
            "Full, and covering the site's demand" if commanded.min_kw < 0 else "Full, and saving its charge"
        )
    if commanded.min_kw < wanted.min_kw - ZERO_KW:
        return f"Keeping import within {import_kw:.1f} kW"
    if wanted.min_kw < -ZERO_KW and commanded.min_kw >= 0:
        return "Empty, and storing any surplus" if commanded.max_kw > 0 else "Empty, and waiting"
    return "Keeping export within its limit"


def _purpose(schedule: Schedule, name: str, slot: int) -> str:
    """What the energy in the battery is for: its target, or the next discharge."""
    problem = schedule.problem
    discharges = slot + 1 + np.flatnonzero(schedule.batteries[name].power_kw[slot + 1 :] < -0.01)
    use = int(discharges[0]) if len(discharges) else problem.slots.count
    for due, goal_pct in sorted(problem.soc_goals(name).items()):
        if slot <= due < use:
            return f"to have {goal_pct:g} % by {clock(problem, problem.edges[due + 1])}"
    if not len(discharges):
        return "for later"
    when = clock(problem, problem.edges[use])
    if schedule.grid_kw[use] < -0.01:
        return f"to sell at {_price(problem.prices.sell[use])} from {when}"
    if schedule.grid_kw[use] > schedule.import_cap_kw[use] - 0.01:
        return f"to keep import within {schedule.import_cap_kw[use]:.1f} kW from {when}"
    if problem.prices.buy[use] < problem.prices.buy[slot] + 0.0005:
        return "since a change of mode would gain too little"
    return f"for use from {when}, when it costs {_price(problem.prices.buy[use])}"


def for_run(schedule: Schedule, asset: str, run: Run) -> str:
    """Why a load or heat store is on during this run."""
    problem = schedule.problem
    if asset in problem.overrides and run.start < problem.overrides[asset].until:
        return for_override(problem, problem.overrides[asset].until)
    if schedule.fallback:
        return _BY_RULE
    first = max(0, problem.slots.index(run.start))
    slots = slice(first, max(first, problem.slots.index(run.end - 1)) + 1)
    store = problem.settings.heat_stores.get(asset)
    prices = problem.stores[asset].price if store else problem.prices.buy
    source = f"at {_price(float(prices[slots].mean()))}"
    if (store is None or store.electric) and schedule.grid_kw[slots].mean() < 0.05:
        source = "on solar power" if problem.net_kw[slots].mean() < 0 else "from the battery"
    if store:
        cold = slots.start == 0 and problem.stores[asset].temperature_c < store.min_c
        return "Heating, so that it does not run cold" if cold else f"Heating {source}, ahead of demand"
    deadline = next(
        plan.job.deadline for plan in schedule.demand.jobs if plan.job.load == asset and run in plan.runs
    )
    if run.end > deadline + GRACE_SECONDS:
        return f"Running {source}, as soon as it can: it was due by {clock(problem, deadline)}"
    return f"Running {source}, the best time to be done by {clock(problem, deadline)}"


def for_waiting(schedule: Schedule, runs: list[Run] | tuple[Run, ...], now: float) -> str:
    """Why a load or heat store is off."""
    start = next((run.start for run in runs if run.start > now), None)
    return (
        "No run is planned" if start is None else f"Waiting for its run at {clock(schedule.problem, start)}"
    )


def for_pv(schedule: Schedule, slot: int) -> str:
    problem = schedule.problem
    if problem.export_cap_kw[slot] < problem.export_limit_kw:
        return f"Export costs money now, at {_price(problem.prices.sell[slot])}"
    return "Export is not limited" if problem.export_limit_kw == np.inf else "The connection's export limit"


def _price(per_kwh: float) -> str:
    return f"{per_kwh + 0.0:.3f}"
