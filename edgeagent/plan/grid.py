"""The grid connection: import, export and the monthly peak. It is built last."""

import numpy as np

from edgeagent.core.series import Bools, Ints
from edgeagent.plan import peak
from edgeagent.plan.site_model import OVER_LIMIT, SiteModel

_OWN_PEAK_WEIGHT = 3.0


class GridBuilder:
    def __init__(self, site: SiteModel) -> None:
        problem, model, count = site.problem, site.model, site.count
        buy, sell, hours = problem.prices.buy, problem.prices.sell, problem.hours
        most_kw = np.maximum(site.most_kw, 0)
        within_kw = np.minimum(most_kw, problem.import_limit_kw)

        bought = model.columns(count, high=within_kw, cost=buy * hours, bill=True)
        over = model.columns(
            count, high=np.maximum(-site.room_kw, 0), cost=(buy + site.weight(OVER_LIMIT)) * hours
        )
        sold_kw = np.clip(-site.least_kw, 0, problem.export_limit_kw)
        sold = model.columns(count, high=sold_kw, cost=-sell * hours, bill=True)
        for columns, sign in ((bought, -1), (over, -1), (sold, 1)):
            site.draw(columns, sign)
        model.either(bought, sold)
        for charge in site.never_importing:
            model.either(charge, bought)
            model.either(charge, over)
        for discharge in site.never_exporting:
            model.either(discharge, sold)
        for columns in site.only_at_export_limit:
            self._allow_only_at_export_limit(site, columns, bought, sold)
        self._site, self._imports = site, (bought, over)

    def _allow_only_at_export_limit(self, site: SiteModel, columns: Ints, bought: Ints, sold: Ints) -> None:
        slots = np.flatnonzero(site.model.high[columns] > 0)
        if not len(slots):
            return
        model, limit_kw = site.model, site.problem.export_limit_kw
        room = model.columns(len(slots), high=limit_kw + model.high[bought[slots]])
        rows = model.rows(len(slots), limit_kw, limit_kw)
        for part, sign in ((room, 1), (sold[slots], 1), (bought[slots], -1)):
            model.put(rows, part, sign)
        model.either(columns[slots], room)

    def charge_peak(self, slots: Bools, free_kw: float, price_per_kw: float, least_kw: float = 0) -> Ints:
        """A column for how far the level in these slots, `least_kw` or more, lies above `free_kw`."""
        site = self._site
        model, problem = site.model, site.problem
        uncertain, needed_kw = problem.scenarios is not None, peak.level_by_rule(problem)
        # A peak that the home may make by itself is not spent in advance, unless storage can shave it.
        # In such a slot only what is added to it counts, and that several times over.
        own_peak = (problem.unavoidable_kw > needed_kw) & (uncertain and not problem.has_storage)
        weight = np.where(own_peak, _OWN_PEAK_WEIGHT, 1)
        uncounted_kw = np.where(own_peak, weight * problem.unavoidable_kw - needed_kw, 0)
        rise = model.columns(1, low=max(0, least_kw - free_kw), cost=price_per_kw, bill=True)
        rows = model.rows(site.count, high=np.where(slots, free_kw + uncounted_kw, np.inf))
        model.put(rows, rise, -1)
        for columns in self._imports:
            model.put(rows, columns, weight)
        for draw, kw, where in site.choices if uncertain else ():
            model.put(rows[where], draw, peak.RESERVE_SHARE * np.asarray(kw))
        return rise
