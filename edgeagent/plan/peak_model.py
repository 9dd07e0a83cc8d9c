"""A month's demand charge in the site's model.

The mean of the k highest daily peaks has a linear form: a common target that all days may reach, plus 1/k of
each day's excess over that target.
"""

from collections.abc import Sequence

import numpy as np

from edgeagent.core.series import Bools, Floats, Ints
from edgeagent.plan import peak
from edgeagent.plan.demand_charge import target_within
from edgeagent.plan.site_model import EARLY_SPENDING, OVER_STEP, SiteModel
from edgeagent.plan.solver.relaxation import DUST, Relaxation

_OWN_PEAK_WEIGHT = 3.0


class PeakBuilder:
    """Puts a demand charge on the `imports` columns in `slots`, with a peak target of at least `least_kw`.

    `needed_kw` is the target at which every job fits. With `days`, the slots represent that many days of the
    present month, which share the fee and one target.
    """

    def __init__(
        self,
        site: SiteModel,
        imports: Sequence[Ints],
        slots: Bools,
        needed_kw: Floats,
        least_kw: float = 0,
        days: float = 0,
    ) -> None:
        problem, model = site.problem, site.model
        self._site, self._slots, self._least_kw, self._share = site, slots, least_kw, 1 / (days or 1)
        self._tariff = tariff = problem.settings.tariff
        self._so_far_kw = dict(problem.peaks.daily_kw) if days or slots[0] else {}
        self._steps = peak.open_steps(problem, self._so_far_kw.values())
        self._days = sorted({*self._so_far_kw, *problem.billing.day[slots].tolist()})
        paid_kw = self._steps[0].top_kw
        price = site.weight(OVER_STEP) if tariff.peak_steps else self._share * tariff.peak_price_per_kw

        self._target = model.columns(1, low=self._free_kw(paid_kw))
        self._above = model.columns(len(self._days), high=np.inf if tariff.peak_count > 1 else 0)
        self._paid = model.columns(1, paid_kw, paid_kw)
        self._rise = model.columns(1, cost=price, bill=True)
        billed = model.rows(1, high=0)
        model.put(billed, np.r_[self._target, self._paid, self._rise], [1, -1, -1])
        model.put(billed, self._above, 1 / tariff.peak_count)
        reached = model.rows(len(self._days), low=[self._so_far_kw.get(day, 0) for day in self._days])
        model.put(reached, self._target)
        model.put(reached, self._above)
        self._keep_intervals_under_their_days(imports, needed_kw, may_differ=not days)
        if len(self._steps) > 1:
            site.decisions.insert(0, self._choose_step)

    def _free_kw(self, paid_kw: float) -> float:
        return max(self._least_kw, target_within(self._tariff, self._so_far_kw.values(), paid_kw))

    def _keep_intervals_under_their_days(
        self, imports: Sequence[Ints], needed_kw: Floats, may_differ: bool
    ) -> None:
        site = self._site
        model, problem, billing = site.model, site.problem, site.problem.billing
        uncertain = problem.scenarios is not None
        needed_kw = np.minimum(needed_kw, problem.import_limit_kw.max())
        share = problem.hours / np.bincount(billing.interval, problem.hours)[billing.interval]
        # A peak that the base load is only forecast to make does not raise the target, unless storage can
        # shave it. In such a billing interval only the power added to that peak counts, with a higher weight.
        own_kw = billing.interval_means(np.maximum(problem.unavoidable_kw, 0), problem.hours)
        own_peak = (own_kw > needed_kw) & (uncertain and not problem.has_storage)
        weight = np.where(own_peak, _OWN_PEAK_WEIGHT, 1)
        uncounted_kw = np.where(own_peak, weight * own_kw - needed_kw, 0) + weight * peak.credit_kw(problem)
        firsts = np.flatnonzero(np.diff(billing.interval, prepend=-1))
        counts = (self._slots & billing.counts)[firsts]
        intervals = model.rows(len(firsts), high=np.where(counts, uncounted_kw[firsts], np.inf))
        model.put(intervals[counts], self._target, -1)
        if may_differ:
            days = np.searchsorted(self._days, billing.day[firsts][counts])
            model.put(intervals[counts], self._above[days], -1)
        rows = intervals[billing.interval]
        for columns in imports:
            model.put(rows, columns, weight * share)
        for draw, kw, where in site.choices if uncertain else ():
            model.put(rows[where], draw, peak.RESERVE_SHARE * np.asarray(kw) * share[where])
        if uncertain and len(firsts) < site.count:
            self._prefer_even_import(imports, np.flatnonzero(self._slots & billing.counts))

    def _prefer_even_import(self, imports: Sequence[Ints], slots: Ints) -> None:
        site, model = self._site, self._site.model
        rows = model.rows(len(slots), high=0)
        over = model.columns(len(slots), cost=site.weight(EARLY_SPENDING) * site.problem.hours[slots])
        for columns, sign in (*((each[slots], 1) for each in imports), (self._target, -1), (over, -1)):
            model.put(rows, columns, sign)

    def _choose_step(self, relaxation: Relaxation) -> None:
        """Of the fee steps that the site fits in, fix the one whose fee and energy cost least."""
        best, best_total = self._steps[-1], np.inf
        for index, step in enumerate(self._steps):
            self._allow(relaxation, step.top_kw)
            if (x := relaxation.solve()) is None or x[self._rise[0]] > DUST:
                continue
            cost = float(x @ self._site.model.cost)
            if (total := cost + self._share * step.fee) < best_total - DUST:
                best, best_total = step, total
            # The cost is convex, so the reduced costs bound what a higher step can gain. That rules out most
            # higher steps without a solve.
            per_paid_kw, per_free_kw = relaxation.reduced_costs()[np.r_[self._paid, self._target]]
            if all(
                cost
                + per_paid_kw * (higher.top_kw - step.top_kw)
                + per_free_kw * (self._free_kw(higher.top_kw) - self._free_kw(step.top_kw))
                + self._share * higher.fee
                > best_total - DUST
                for higher in self._steps[index + 1 :]
            ):
                break
        self._allow(relaxation, best.top_kw)

    def _allow(self, relaxation: Relaxation, paid_kw: float) -> None:
        relaxation.hold(self._paid, paid_kw)
        relaxation.bound(self._target, self._free_kw(paid_kw), np.inf)

    def common_target_kw(self, x: Floats) -> float:
        return float(x[self._target[0]])

    def targets_kw(self, x: Floats) -> Floats:
        """For each slot, the highest interval mean that adds nothing to the demand charge in solution `x`.

        Infinite outside this builder's slots.
        """
        peaks_kw, days = x[self._target] + x[self._above], self._site.problem.billing.day
        counted_kw = np.sort(np.r_[peaks_kw, np.repeat(x[self._target], self._tariff.peak_count)])
        daily_kw = np.maximum(peaks_kw, counted_kw[-self._tariff.peak_count])
        return np.where(self._slots, np.interp(days, self._days, daily_kw), np.inf)
