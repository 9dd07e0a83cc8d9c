"""Energy that a load takes beyond its jobs because it costs less than `worth_per_kwh`, in the site's model.

It needs no binaries: control follows the live surplus, so a slot's power is only what is expected.
"""

from collections.abc import Iterable

import numpy as np

from edgeagent.assets.load.interruptible import InterruptibleBuilder
from edgeagent.assets.load.types import LoadOutlook
from edgeagent.core.series import Floats
from edgeagent.plan.problem import Problem
from edgeagent.plan.site_model import SiteModel


class SpareBuilder:
    def __init__(self, site: SiteModel, name: str, job_builders: Iterable[InterruptibleBuilder]) -> None:
        problem, model, outlook = site.problem, site.model, site.problem.outlook(name, LoadOutlook)
        load, worth = outlook.config, outlook.config.worth_per_kwh or 0.0
        surplus_kw = -problem.unavoidable_kw
        sunny = (sun_price(problem) < worth) & (surplus_kw >= load.least_kw)
        cheap = problem.prices.buy < worth
        most_kw = np.where(cheap, load.peak_kw, np.where(sunny, np.minimum(surplus_kw, load.peak_kw), 0))
        usable = ~problem.override_of(name)[1] & ~site.crowded
        most_kw = np.where(usable if outlook.present is None else usable & outlook.present, most_kw, 0)

        cost = (site.delay_cost(problem.edges[:-1]) - worth) * problem.hours
        self._power = model.columns(site.count, high=most_kw, cost=cost)
        rows = model.rows(site.count, high=load.peak_kw)
        model.put(rows, self._power)
        for builder in job_builders:
            model.put(rows[builder.slots], builder.level, builder.full_kw)
        model.put(model.rows(1, high=outlook.spare_kwh), self._power, problem.hours)
        site.draw_by_choice(self._power)
        site.most_kw += most_kw
        dear = np.flatnonzero(~cheap & (most_kw > 0))
        site.never_from_storage.append((self._power[dear], dear))

    def read(self, x: Floats) -> Floats:
        return np.where(x[self._power] > 1e-3, x[self._power], 0)


def sun_price(problem: Problem) -> Floats:
    """What a kWh of surplus would earn in each slot if nothing took it."""
    at_limit = -problem.net_kw >= problem.export_cap_kw
    return np.where(at_limit, np.minimum(problem.prices.sell, 0), problem.prices.sell)
