"""Why a battery does what it does, in plain words."""

import numpy as np

from edgeagent.assets.battery.bands import ZERO_KW, Band
from edgeagent.assets.battery.goals import soc_goals, soc_targets
from edgeagent.assets.battery.types import BatteryOutlook, BatteryPlan
from edgeagent.plan.reasons import BY_RULE, clock, for_better_price, for_override, price
from edgeagent.plan.schedule import Schedule


def band_reason(
    schedule: Schedule, name: str, slot: int, commanded: Band, wanted: Band, import_kw: float
) -> str:
    """The reason for a battery's band.

    `commanded` is `wanted`, narrowed by the charge and the grid's limits.
    """
    problem = schedule.problem
    is_hybrid = problem.outlook(name, BatteryOutlook).config.inverter_kw is not None
    if is_hybrid and commanded.max_kw > ZERO_KW >= wanted.max_kw:
        return "Storing the sun that its inverter cannot pass"
    if commanded.mode != wanted.tidy().mode:
        is_empty = wanted.min_kw < -ZERO_KW and commanded.min_kw == 0 and commanded.max_kw == wanted.max_kw
        better = _better_charge(schedule, name, slot) if is_empty else None
        return better or _narrowed(schedule, wanted, commanded, import_kw)
    outlook = problem.outlook(name, BatteryOutlook)
    battery = outlook.config
    if problem.override_of(name)[1][slot]:
        return for_override(problem.settings, problem.overrides[name].until)
    if schedule.fallback:
        return BY_RULE
    buy, sell = price(problem.prices.buy[slot]), price(problem.prices.sell[slot])
    soc_pct = schedule.plans(BatteryPlan)[name].soc_pct[slot - 1] if slot else outlook.soc_pct
    if commanded.mode == "charge" and problem.prices.buy[slot] < 0:
        return f"Charging, because import is paid for, at {buy} per kWh"
    if commanded.mode == "charge" and soc_pct < battery.floor_pct - 0.5:
        return f"Refilling to its floor of {battery.floor_pct:g} %"
    if commanded.mode == "charge":
        return f"Charging at {buy} per kWh, {_purpose(schedule, name, slot)}"
    is_empty = commanded.mode in ("hold", "idle") and soc_pct < battery.floor_pct + 1.5
    if (is_empty or commanded.mode == "idle") and (better := _better_charge(schedule, name, slot)):
        return better
    if is_empty:
        return "Empty, and waiting for surplus or a price that pays"
    if commanded.mode == "hold":
        return f"Saving its charge while import costs {buy}, {_purpose(schedule, name, slot)}"
    return {
        "self_consume": "Storing any surplus and covering the site's demand",
        "idle": f"Resting: at {buy} to buy and {sell} to sell, neither direction pays",
        "no_charge": f"Covering demand, but leaving any surplus to the grid at {sell}: it fills better later",
        "discharge": f"Selling at {sell} per kWh, which is more than the energy is worth later",
    }[commanded.mode]


def _better_charge(schedule: Schedule, name: str, slot: int) -> str | None:
    """The reason "waiting for a better price", if the battery's next move is a cheaper grid charge."""
    problem, power_kw = schedule.problem, schedule.assets[name].power_kw
    moves = slot + 1 + np.flatnonzero(np.abs(power_kw[slot + 1 :]) > 0.01)
    if not len(moves) or power_kw[first := int(moves[0])] < 0 or schedule.grid_kw[first] < 0.01:
        return None
    return for_better_price(problem, slot, first)


def _narrowed(schedule: Schedule, wanted: Band, commanded: Band, import_kw: float) -> str:
    if len(schedule.plans(BatteryPlan)) > 1 and commanded.min_kw == commanded.max_kw:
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
    discharges = slot + 1 + np.flatnonzero(schedule.assets[name].power_kw[slot + 1 :] < -0.01)
    use = int(discharges[0]) if len(discharges) else problem.slots.count
    for due, goal_pct in sorted(soc_goals(problem, name).items()):
        if slot <= due < use:
            why = "" if due in soc_targets(problem, name) else " for cell balancing"
            return f"to have {goal_pct:g} %{why} by {clock(problem, problem.edges[due + 1])}"
    if not len(discharges):
        return "for later"
    when = clock(problem, problem.edges[use])
    if schedule.grid_kw[use] < -0.01 and problem.prices.sell[use] > problem.prices.buy[slot] + 0.001:
        return f"to sell at {price(problem.prices.sell[use])} from {when}"
    if schedule.grid_kw[use] > schedule.caps.slot_kw[use] - 0.01:
        return f"to keep import within {schedule.caps.slot_kw[use]:.1f} kW from {when}"
    if problem.prices.buy[use] < problem.prices.buy[slot] + 0.001:
        return "since a change of mode would gain too little"
    return f"for use from {when}, when it costs {price(problem.prices.buy[use])}"
