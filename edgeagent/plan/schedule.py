"""A finished plan. Powers are means over each slot, or over what is left of the first."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.series import Floats, Slots
from edgeagent.plan.problem import Problem, Run


@dataclass(frozen=True)
class AssetPlan:
    """What one asset does. Each kind adds its own fields."""

    power_kw: Floats
    runs: tuple[Run, ...]  # of a device that is switched

    @property
    def changes_at(self) -> list[float]:
        """The instants at which the asset's power changes, other than at a slot boundary."""
        return [edge for run in self.runs for edge in run]

    def sun_only_kw(self, problem: Problem) -> Floats:
        """The part of the asset's power that is drawn only if the PV surplus really comes."""
        return np.zeros(problem.slots.count)


_Plan = TypeVar("_Plan", bound=AssetPlan)


def electric_kw(problem: Problem, plans: Mapping[str, AssetPlan]) -> Floats:
    """The power that these plans draw through the electricity meter."""
    parts = (plan.power_kw for name, plan in plans.items() if problem.assets[name].config.electric)
    return sum(parts, np.zeros(problem.slots.count))


class ImportCaps(NamedTuple):
    """What control keeps import under, in each slot."""

    target_kw: Floats  # for the mean of the slot's billing interval. Infinite where no demand charge applies
    slot_kw: Floats  # the slot's share of that target, or the import limit if that is lower

    @classmethod
    def of_limit(cls, problem: Problem) -> "ImportCaps":
        return cls(np.full(problem.slots.count, np.inf), problem.import_limit_kw)


@dataclass(frozen=True)
class Schedule:
    problem: Problem
    assets: Mapping[str, AssetPlan]
    curtail_kw: Floats
    grid_kw: Floats
    caps: ImportCaps
    cost: float = 0.0  # the energy bill: electricity, and any other energy that assets buy
    net_cost: float = 0.0  # with wear and any new monthly peak, less the terminal value of stored energy
    valid_until: float = 0.0
    warnings: tuple[Notice, ...] = ()
    solve_seconds: float = 0.0
    fallback: bool = False  # made by simple rules, because the optimiser failed
    error: Exception | None = None  # what the optimiser raised, for the log

    @property
    def slots(self) -> Slots:
        return self.problem.slots

    @property
    def issued_at(self) -> float:
        return self.problem.now

    def plans(self, kind: type[_Plan]) -> dict[str, _Plan]:
        return {name: plan for name, plan in self.assets.items() if isinstance(plan, kind)}

    def surplus_kw(self, slot: int) -> float:
        """The expected PV less all consumption, before storage and curtailment."""
        outlooks = self.problem.assets
        stored_kw = sum(
            p.power_kw[slot] for name, p in self.assets.items() if outlooks[name].config.is_storage
        )
        return float(stored_kw - self.grid_kw[slot] + self.curtail_kw[slot])

    def peak_target_kw(self, slot: int) -> float:
        """The slot's peak target. Infinite if there is none below the import limit."""
        target_kw = float(self.caps.target_kw[slot])
        return target_kw if target_kw < self.problem.import_limit_kw[slot] else np.inf
