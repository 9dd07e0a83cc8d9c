"""A car's charge in the site's model: a job that may be split up, at any power from the least to the most."""

import numpy as np

from edgeagent.assets.load import jobs
from edgeagent.assets.load.interruptible import InterruptibleBuilder
from edgeagent.core.series import Floats, Ints
from edgeagent.plan.site_model import NUDGE, STEADY, UNDONE, SiteModel
from edgeagent.plan.wobble import without_wobble

_START = 0.1  # what a pause has to gain, in usual prices of a kWh
_LEAST_SWITCHED_SHARE = 0.05  # of full power, in a slot that counts as on


class ChargeBuilder(InterruptibleBuilder):
    def _add_columns(
        self, site: SiteModel, cost: Floats, stay_reward: Floats, needs_switch: bool
    ) -> tuple[Ints, Ints]:
        model, prices, count = site.model, site.problem.prices, len(self.slots)
        level = model.columns(count, high=1, cost=cost + self._steadying_cost(site))
        due_kwh = jobs.due_kwh(site.problem, self.job)
        least_share = self.load.least_kw / self.load.peak_kw
        # Charging stops when it is done, so the plan may overshoot by a slot at the least power.
        spare_kwh = least_share * self.load.peak_kw * site.problem.slots.step_hours
        waste = site.weight(NUDGE + STEADY) + max(0.0, -prices.buy.min(), -prices.sell.min())
        slack = model.columns(2, high=[np.inf, spare_kwh], cost=[site.weight(UNDONE), waste])
        row = model.rows(1, due_kwh, due_kwh)
        model.put(row, np.r_[level, slack], np.r_[self.full_kwh, 1, -1])
        if self.job.later_price is not None:  # it may also take now what could wait
            early = model.columns(1, high=self.job.energy_kwh - due_kwh, cost=-self.job.later_price)
            model.put(row, early, -1)
        if not needs_switch and not least_share:
            self.is_switched = False
            return level, level
        on = model.binaries(count, cost=-stay_reward if needs_switch else 0)
        least_share = max(least_share, _LEAST_SWITCHED_SHARE) if needs_switch else least_share
        for low, high, share in ((-np.inf, 0, 1), (0, np.inf, least_share)):
            rows = model.rows(count, low, high)
            model.put(rows, level)
            model.put(rows, on, -share)
        return level, on

    def _steadying_cost(self, site: SiteModel) -> Floats | float:
        """A cost that evens out small price changes, so that they cause no pause. 0 on known data."""
        problem, prices = site.problem, site.problem.prices.buy[self.slots]
        if problem.scenarios is None or not len(prices):
            return 0.0
        steady = without_wobble(prices, site.weight(_START) / (self.load.peak_kw * problem.slots.step_hours))
        is_bought = problem.net_kw[self.slots] >= 0
        return np.asarray((steady - prices) * is_bought * self.full_kwh)

    def _wanted(self, x: Floats) -> Floats:
        least_share = max(self.load.least_kw / self.load.peak_kw, _LEAST_SWITCHED_SHARE)
        return np.minimum(x[self.level] / least_share, 1)

    def _levels(self, x: Floats) -> Floats:
        return x[self.level]
