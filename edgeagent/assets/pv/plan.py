"""PV in a plan: how much of it is curtailed, and why."""

import numpy as np

from edgeagent.core.series import Floats, Ints
from edgeagent.plan import reasons
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import GenerationPlanner, Plans
from edgeagent.plan.site_model import NUDGE, SiteModel
from edgeagent.settings import Settings


class PvPlanner(GenerationPlanner):
    def build(self, site: SiteModel) -> Ints:
        problem = site.problem
        # Curtailing more than the export limit needs can pay only with a negative import price.
        is_free = problem.stops_pv | (problem.curtails_freely and problem.prices.buy.min() < 0)
        least_kw = site.least_kw if problem.settings.grid.curtail_pv else problem.net_kw
        spill_kw = np.clip(-least_kw - problem.export_cap_kw, 0, problem.pv_kw)
        curtail_kw = np.where(is_free, problem.pv_kw, spill_kw)
        most_kw = np.maximum(curtail_kw, problem.pv_over_inverter_kw)
        curtail = site.model.columns(site.count, high=most_kw, cost=site.weight(NUDGE) * problem.hours)
        site.draw(curtail)
        site.most_kw += most_kw
        spilled = _less_clipped(site, curtail, curtail_kw) if problem.inverter_kw < np.inf else curtail
        if len(slots := np.flatnonzero(~is_free & (spill_kw > 0))):
            site.only_at_export_limit.append((spilled[slots], slots))
        return curtail

    def stopped_kw(self, problem: Problem, demand_kw: Floats, import_cap_kw: Floats) -> Floats:
        headroom_kw = import_cap_kw - problem.net_kw - demand_kw
        return np.where(problem.stops_pv, np.clip(headroom_kw, 0, problem.pv_kw), 0)

    def curtail_kw(self, problem: Problem, plans: Plans, uncurtailed_grid_kw: Floats) -> Floats:
        held_back_kw = -uncurtailed_grid_kw - problem.export_cap_kw
        if hybrid := problem.settings.hybrid_inverter:  # the inverter's limit holds in both directions
            ac_kw = problem.pv_kw - (plans[hybrid[0]].power_kw if hybrid[0] in plans else 0)
            held_back_kw = np.clip(held_back_kw, ac_kw - problem.inverter_kw, ac_kw + problem.inverter_kw)
        return np.clip(held_back_kw, 0, problem.pv_kw)


def _less_clipped(site: SiteModel, curtail: Ints, most_spilled_kw: Floats) -> Ints:
    """Add a hybrid inverter's AC limit. Returns columns for the curtailment that is not clipping."""
    problem, model, count = site.problem, site.model, site.count
    headroom = model.columns(count, high=2 * problem.inverter_kw)  # the inverter's headroom for more output
    rows = model.rows(count, problem.pv_kw - problem.inverter_kw, problem.pv_kw - problem.inverter_kw)
    for columns, sign in (*site.behind_inverter, (curtail, 1), (headroom, -1)):
        model.put(rows, columns, sign)
    clipped = model.columns(count, high=problem.pv_over_inverter_kw)
    spilled = model.columns(count, high=most_spilled_kw)
    rows = model.rows(count, 0, 0)
    for columns, sign in ((curtail, -1), (clipped, 1), (spilled, 1)):
        model.put(rows, columns, sign)
    model.either(clipped, headroom)
    return spilled


def limit_reason(problem: Problem, slot: int) -> str:
    """The reason for this slot's export limit."""
    if problem.export_cap_kw[slot] < problem.export_limit_kw[slot]:
        return f"Export costs money now, at {reasons.price(problem.prices.sell[slot])}"
    return export_limit_reason(problem.settings, float(problem.export_limit_kw[slot]))


def stop_reason(problem: Problem, slot: int, limit_kw: float) -> str:
    paid = f"Import is paid for, at {reasons.price(problem.prices.buy[slot])}"
    return f"{paid}, so PV gives only what the grid cannot" if limit_kw else paid


def export_limit_reason(settings: Settings, limit_kw: float) -> str:
    if limit_kw == np.inf:
        return "Export is not limited"
    is_configured = limit_kw == settings.grid.export_limit_kw
    return "The connection's export limit" if is_configured else "An override has lowered the export limit"
