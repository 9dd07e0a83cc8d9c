"""Checks the batteries of a schedule against physics and their config."""

import numpy as np

from edgeagent.assets.battery.types import BatteryOutlook, BatteryPlan
from edgeagent.plan.audit import KW, PCT, only_within_import_limit, slot_edges
from edgeagent.plan.protocols import Findings
from edgeagent.plan.schedule import Schedule


def audit_batteries(schedule: Schedule) -> Findings:
    for name, plan in schedule.plans(BatteryPlan).items():
        yield from _battery(schedule, name, plan)


def _battery(schedule: Schedule, name: str, plan: BatteryPlan) -> Findings:
    problem, hours = schedule.problem, np.diff(slot_edges(schedule)) / 3600
    outlook = problem.outlook(name, BatteryOutlook)
    battery, power_kw = outlook.config, plan.power_kw
    stored_kw = np.where(
        power_kw > 0, power_kw * battery.charge_efficiency, power_kw / battery.discharge_efficiency
    )
    soc_pct = outlook.soc_pct + 100 * np.cumsum(stored_kw * hours) / battery.capacity_kwh
    floor_pct = max(battery.min_soc_pct, 0 if name in problem.overrides else battery.reserve_soc_pct)
    yield f"{name}'s charge follows its power", np.abs(soc_pct - plan.soc_pct) < PCT
    yield (
        f"{name}'s power is within its limits",
        (-battery.discharge_kw - KW < power_kw) & (power_kw < battery.charge_kw + KW),
    )
    yield f"{name} does not discharge under its floor", (power_kw > -KW) | (soc_pct > floor_pct - PCT)
    edges, (begins, _, ends) = slot_edges(schedule), outlook.full_charge or (0, 0, 0)
    most_pct = np.where((edges[1:] > begins) & (edges[:-1] < ends), 100, battery.max_soc_pct)
    yield f"{name} does not charge over max_soc_pct", (power_kw < KW) | (soc_pct < most_pct + PCT)
    # PV above a hybrid inverter's AC limit is stored without drawing on the grid.
    from_ac_kw = power_kw - np.maximum(problem.pv_kw - (battery.inverter_kw or np.inf), 0)
    yield from only_within_import_limit(schedule, name, from_ac_kw)
    if not battery.grid_charge:
        yield f"{name} does not charge from the grid", (from_ac_kw < KW) | (schedule.grid_kw < KW)
    if not battery.grid_export:
        yield f"{name} does not export", (power_kw > -KW) | (schedule.grid_kw > -KW)
    low, high = np.array(plan.commanded).T
    yield (
        f"{name}'s bands are in range",
        (-battery.discharge_kw - KW < low) & (low <= high) & (high < battery.charge_kw + KW),
    )
    if battery.modes:
        yield f"{name} uses only its modes", {band.mode for band in plan.commanded} <= set(battery.modes)
