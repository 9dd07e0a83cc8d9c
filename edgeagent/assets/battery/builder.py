"""A battery in the site's model: its charge, discharge and stored energy in each slot."""

import numpy as np

from edgeagent.assets.battery.bands import full_band
from edgeagent.assets.battery.goals import ceiling_pct, leftover_charge_price, soc_goals
from edgeagent.assets.battery.physics import stored_kwh
from edgeagent.assets.battery.types import BatteryOutlook
from edgeagent.core.series import Floats, Ints
from edgeagent.plan.site_model import LOW_CHARGE, NUDGE, SiteModel


class BatteryBuilder:
    def __init__(self, site: SiteModel, name: str) -> None:
        problem, model, count, hours = site.problem, site.model, site.count, site.problem.hours
        outlook = problem.outlook(name, BatteryOutlook)
        battery = outlook.config
        start_kwh = battery.kwh(outlook.soc_pct)
        floor_kwh, ceiling_kwh = battery.kwh(battery.floor_pct), battery.kwh(1) * ceiling_pct(problem, name)
        mode, forced = problem.override_of(name)
        band = full_band(battery, mode)
        charge_kw = np.where(forced, max(band.max_kw, 0), battery.charge_kw)
        discharge_kw = np.where(forced, max(-band.min_kw, 0), battery.discharge_kw)
        if len(problem.outlooks(BatteryOutlook)) == 1:
            charge_kw, discharge_kw = _tightened(site, name, charge_kw, discharge_kw)

        tie_break = site.weight(NUDGE) + site.delay_cost(problem.edges[:-1])
        self.charge = model.columns(count, high=charge_kw, cost=tie_break * hours)
        wear = (battery.wear_per_kwh + site.weight(NUDGE)) * hours
        self.discharge = model.columns(count, high=discharge_kw, cost=wear, bill=True)
        stored = model.columns(
            count, min(start_kwh, floor_kwh), np.maximum.accumulate(np.maximum(start_kwh, ceiling_kwh))
        )
        model.cost[stored[-1]] = -leftover_charge_price(problem, name)
        given = np.r_[start_kwh, np.zeros(count - 1)]
        rows = model.rows(count, given, given)
        model.put(rows, stored)
        model.put(rows[1:], stored[:-1], -1)
        model.put(rows, self.charge, -stored_kwh(battery, 1.0, 1.0) * hours)
        model.put(rows, self.discharge, -stored_kwh(battery, -1.0, 1.0) * hours)
        model.either(self.charge, self.discharge)

        site.draw_by_choice(self.charge)
        site.draw(self.discharge, -1)
        if battery.inverter_kw:
            site.behind_inverter += [(self.charge, 1), (self.discharge, -1)]
        site.most_kw += charge_kw
        site.least_kw -= discharge_kw
        for columns, slots in site.never_from_storage:
            model.either(columns, self.discharge[slots])
        if not battery.grid_charge:
            site.never_importing.append(self.charge)
        if not battery.grid_export:
            site.never_exporting.append(self.discharge)

        if start_kwh < floor_kwh:
            model.either(self.discharge, _beyond(site, stored, floor_kwh, -1, LOW_CHARGE * hours))
        if (model.high[stored] > ceiling_kwh).any():
            model.either(self.charge, _beyond(site, stored, ceiling_kwh, 1, NUDGE * hours))
        for slot, goal_pct in soc_goals(problem, name).items():
            _beyond(site, stored[[slot]], battery.kwh(goal_pct), -1, np.array([LOW_CHARGE]))

    def read(self, x: Floats) -> Floats:
        """The battery's power in solution `x`, positive on charge."""
        return x[self.charge] - x[self.discharge]


def _tightened(site: SiteModel, name: str, charge_kw: Floats, discharge_kw: Floats) -> tuple[Floats, Floats]:
    """Tighter power bounds for a site's only battery.

    Without grid charging or export, it can only take the surplus or cover demand.
    """
    problem = site.problem
    battery = problem.outlook(name, BatteryOutlook).config
    if not battery.grid_charge:
        charge_kw = np.clip(-site.least_kw, 0, charge_kw)
    if not battery.grid_export:
        may_curtail = problem.settings.grid.curtail_pv and problem.prices.buy.min() < 0
        discharge_kw = np.clip(
            site.most_kw + (problem.pv_kw if may_curtail else problem.pv_over_inverter_kw), 0, discharge_kw
        )
    return charge_kw, discharge_kw


def _beyond(site: SiteModel, stored: Ints, bound_kwh: Floats | float, side: int, penalty: Floats) -> Ints:
    """Penalised slack columns for the stored energy above (`side` 1) or below (-1) `bound_kwh`."""
    model = site.model
    reach_kwh = (model.high if side > 0 else model.low)[stored] - bound_kwh
    excess = model.columns(len(stored), high=np.maximum(side * reach_kwh, 0), cost=site.weight(1) * penalty)
    rows = model.rows(len(stored), high=side * bound_kwh)
    model.put(rows, stored, side)
    model.put(rows, excess, -1)
    return excess
