"""Import and export in the site's model. Built after the assets, whose powers give its bounds."""

import numpy as np

from edgeagent.core.series import Floats, Ints
from edgeagent.plan.site_model import OVER_LIMIT, SiteModel


class GridBuilder:
    def __init__(self, site: SiteModel) -> None:
        problem, model, count = site.problem, site.model, site.count
        buy, sell, hours = problem.prices.buy, problem.prices.sell, problem.hours
        most_kw = np.maximum(site.most_kw, 0)
        within_kw = np.minimum(most_kw, problem.import_limit_kw)

        bought = model.columns(count, high=within_kw, cost=buy * hours, bill=True)
        over = model.columns(
            count, high=np.maximum(-site.headroom_kw, 0), cost=(buy + site.weight(OVER_LIMIT)) * hours
        )
        sold_kw = np.clip(-site.least_kw, 0, problem.export_limit_kw)
        sold = model.columns(count, high=sold_kw, cost=-sell * hours, bill=True)
        for columns, sign in ((bought, -1), (over, -1), (sold, 1)):
            site.draw(columns, sign)
        # Unmetered PV cannot be curtailed, so whatever no asset takes of it is exported over the limit.
        if (unmetered_kw := np.maximum(-problem.base_load_kw - problem.export_limit_kw, 0)).any():
            site.draw(model.columns(count, high=unmetered_kw, cost=site.weight(OVER_LIMIT) * hours))
        model.either(bought, sold)
        for charge in site.never_importing:
            model.either(charge, bought)
            model.either(charge, over)
        for discharge in site.never_exporting:
            model.either(discharge, sold)
        for columns, slots in site.only_at_export_limit:
            _allow_only_at_export_limit(
                site, columns, problem.export_cap_kw[slots], bought[slots], sold[slots]
            )
        self.imports = (bought, over)

    def import_kw(self, x: Floats) -> Floats:
        return x[self.imports[0]] + x[self.imports[1]]


def _allow_only_at_export_limit(
    site: SiteModel, columns: Ints, limit_kw: Floats, bought: Ints, sold: Ints
) -> None:
    model = site.model
    headroom = model.columns(len(columns), high=limit_kw + model.high[bought])
    rows = model.rows(len(columns), low=limit_kw)
    for part, sign in ((headroom, 1), (sold, 1), (bought, -1)):
        model.put(rows, part, sign)
    model.either(columns, headroom)
