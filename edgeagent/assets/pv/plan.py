"""PV in a plan: how much of it is curtailed, and why."""

import numpy as np

from edgeagent.core.series import Floats, Ints
from edgeagent.plan import reasons
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import GenerationPlanner
from edgeagent.plan.site_model import NUDGE, SiteModel


class PvPlanner(GenerationPlanner):
    def build(self, site: SiteModel) -> Ints:
        problem = site.problem
        buy, sell = problem.prices.buy, problem.prices.sell
        by_choice = problem.settings.grid.curtail_pv
        spill_kw = np.clip(-problem.net_kw - problem.export_limit_kw, 0, problem.pv_kw)
        # Curtailing by choice can pay only with negative prices, or where export is at its limit.
        useful = (buy.min() < 0) | (sell < 0) | (site.least_kw < -problem.export_limit_kw)
        curtail_kw = np.where(useful, problem.pv_kw, 0) if by_choice else spill_kw
        curtail = site.model.columns(site.count, high=curtail_kw, cost=site.weight(NUDGE) * problem.hours)
        site.draw(curtail)
        site.most_kw += curtail_kw
        if not by_choice:
            site.only_at_export_limit.append(curtail)
        return curtail

    def curtail_kw(self, problem: Problem, uncurtailed_grid_kw: Floats) -> Floats:
        return np.clip(-uncurtailed_grid_kw - problem.export_cap_kw, 0, problem.pv_kw)


def limit_reason(problem: Problem, slot: int) -> str:
    """Why export has the limit that it has in this slot."""
    if problem.export_cap_kw[slot] < problem.export_limit_kw:
        return f"Export costs money now, at {reasons.price(problem.prices.sell[slot])}"
    return "Export is not limited" if problem.export_limit_kw == np.inf else "The connection's export limit"
