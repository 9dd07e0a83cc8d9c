"""The model of a whole site, to which each kind of asset adds its part, and penalties for missed goals."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from edgeagent.core.series import Floats, Ints
from edgeagent.plan.problem import Problem
from edgeagent.plan.solver.linear_model import LinearModel
from edgeagent.plan.solver.search import Decision

# Penalties per kWh, as multiples of `Problem.price_scale`. The goal with the lowest penalty gives way first.
OVER_LIMIT = 2000.0
COLD = 500.0  # per hour
UNDONE = 300.0
LATE = 10.0  # per hour
LOW_CHARGE = 50.0  # under the floor per hour, or under a target
THIN_MARGIN = 20.0  # per hour
OVER_STEP = 30.0  # per kW of a month's peak over the fee step that was chosen
LAST_MINUTE = 1.0  # for running just before a deadline, under a demand charge
EARLY_SPENDING = 0.1  # for a slot over the peak target, which leaves its billing interval less headroom
# Rewards and costs that only break ties.
STEADY = 0.02  # for keeping a job where the last plan had it
SOONER = 0.0002  # per hour
NUDGE = 0.0001


class SiteModel:
    """A model under construction, with one row of power balance for each slot."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.count = problem.slots.count
        self.model = LinearModel()
        self.balance = self.model.rows(self.count, -problem.net_kw, -problem.net_kw)
        # The highest and lowest grid power that assets could cause. Tight bounds make a tight relaxation.
        self.most_kw: Floats = problem.net_kw.copy()
        self.least_kw: Floats = problem.net_kw.copy()
        # The headroom under the import limit. Only unavoidable demand may exceed that limit, and nothing may
        # be added in such a slot.
        self.headroom_kw = problem.import_limit_kw - problem.unavoidable_kw
        self.kept_kw: Floats = np.zeros(self.count)  # of jobs that an earlier solve has placed
        self.crowded = self.headroom_kw < 0
        # The arguments of each `draw_by_choice`.
        self.choices: list[tuple[ArrayLike, ArrayLike, Ints | slice]] = []
        # Columns, one for each slot, that must be 0 while the site imports, or while it exports.
        self.never_importing: list[Ints] = []
        self.never_exporting: list[Ints] = []
        # Columns, and their slots, that must be 0 unless export is at the limit that is commanded.
        self.only_at_export_limit: list[tuple[Ints, Ints]] = []
        # Columns, and their slots, that must be 0 while storage discharges.
        self.never_from_storage: list[tuple[Ints, Ints]] = []
        self.behind_inverter: list[tuple[Ints, int]] = []  # columns and signs, of draws on PV's DC side
        # By heat store: the power columns of all stores on its source, for a room that shares that.
        self.source_power: dict[str, dict[str, Ints]] = {}
        self.decisions: list[Decision] = []
        self.peak_targets: list[Callable[[Floats], Floats]] = []  # for each month, reads a solution

    def peak_target_kw(self, x: Floats) -> Floats:
        """For each slot, the peak target in solution `x`. Infinite where no demand charge applies."""
        targets_kw = np.min([np.full(self.count, np.inf), *(read(x) for read in self.peak_targets)], axis=0)
        return np.where(self.problem.billing.counts, targets_kw, np.inf)

    def draw(self, columns: ArrayLike, kw: ArrayLike = 1, slots: Ints | slice = slice(None)) -> None:
        """Add these columns times `kw` to the power balance of these slots, as consumption."""
        self.model.put(self.balance[slots], columns, kw)

    def draw_by_choice(
        self, columns: ArrayLike, kw: ArrayLike = 1, slots: Ints | slice = slice(None)
    ) -> None:
        """As `draw`, for flexible power, which needs a reserve under the peak target."""
        self.draw(columns, kw, slots)
        self.choices.append((columns, kw, slots))

    def draw_fixed(self, power_kw: Floats) -> None:
        self.model.row_low[self.balance] -= power_kw
        self.model.row_high[self.balance] -= power_kw
        self.most_kw += power_kw
        self.least_kw += power_kw

    def weight(self, usual_prices: float) -> float:
        """A multiple of the typical price, in the tariff's currency."""
        return usual_prices * self.problem.price_scale

    def delay_cost(self, at: Floats) -> Floats:
        return delay_cost(self.problem, at)


def delay_cost(problem: Problem, at: Floats) -> Floats:
    """A tiny cost per kWh that grows with time. Among equal prices the earlier wins, which leaves slack."""
    return SOONER * problem.price_scale * np.maximum(at - problem.now, 0) / 3600
