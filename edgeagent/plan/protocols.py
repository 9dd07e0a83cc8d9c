"""What the planner asks of each kind of asset. A kind's `plan.py` implements one of three roles."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

from edgeagent.core.errors import Notice
from edgeagent.core.records import Records
from edgeagent.core.series import Bools, Floats, Ints, Series, Slots
from edgeagent.plan.problem import AssetOutlook, Prices, Problem
from edgeagent.plan.schedule import AssetPlan, Schedule
from edgeagent.plan.site_model import SiteModel
from edgeagent.settings import Settings
from edgeagent.settings.tariff import Rate

Plans = Mapping[str, AssetPlan]  # by asset
Findings = Iterator[
    tuple[str, object]
]  # a rule of the audit, and whether it holds (everywhere, for an array)

_PlannerInput = TypeVar("_PlannerInput")


class SitePast(Protocol):
    """What an asset's model may be learnt from."""

    settings: Settings

    @property
    def now(self) -> float: ...

    @property
    def records(self) -> Records:
        """The history."""

    def measured(self, name: str, slots: Slots) -> Series:
        """An input's history, without the values that cannot be true."""

    def weather(self, slots: Slots) -> Mapping[str, Series]:
        """By role: as observed where it was, and else as forecast."""


class PlanInputs(SitePast, Protocol):
    """What a planner may read to make an asset's outlook. Arrays have a value for each of `slots`."""

    slots: Slots
    prices: Prices

    @property
    def away_until(self) -> float | None:
        """The time of the owners' return. None while somebody is home."""

    def asset_model(self, asset: str, kind: type[_PlannerInput]) -> _PlannerInput | None:
        """What has been learnt of the asset. None until its first fit has ended."""

    def live(self, name: str | None) -> float | None:
        """An input's value, if it is fresh."""

    def register_step_kwh(self, name: str) -> float:
        """The resolution of an input's counter. 0 if the input is not a counter."""

    def planner_input(self, asset: str, kind: type[_PlannerInput]) -> _PlannerInput | None:
        """What the asset's control has handed over, such as its open jobs."""

    def forecast_kw(self, name: str) -> tuple[Floats, Floats, Floats]:
        """A forecast's mean, p10 and p90."""

    def prices_of(self, rate: Rate | None) -> Floats: ...

    def past_import_prices(self, days: int) -> Floats:
        """The import price in each slot of the last `days` days."""

    def outdoor_c(self) -> Series:
        """The outdoor temperature, from a day before the slots to their end."""


class Solved(NamedTuple):
    """One kind's part of the solution."""

    plans: Plans
    draws_less: bool = False  # than the model assumed, as when a job ends within a slot


class RuleStep(NamedTuple):
    """A part of the demand that the fallback rules place in one go."""

    order: tuple[Any, ...]  # the lowest is placed first
    asset: str
    # Takes the plans so far and the headroom under the import limit. Returns the asset's new plan, and the
    # headroom that the step used.
    place: Callable[[Plans, Floats], tuple[AssetPlan, Floats]]


class AssetPlanner(ABC):
    """Plans all assets of one kind. It keeps no state."""

    @abstractmethod
    def outlook(self, name: str, config: Any, inputs: PlanInputs) -> AssetOutlook | Notice:
        """What the plan needs to know of an asset, or a warning that says why it cannot be planned."""

    @abstractmethod
    def build(self, site: SiteModel) -> Callable[[Floats], Solved]:
        """Add this kind's variables and constraints. Returns a function that reads a solution into plans."""

    @abstractmethod
    def has_choices(self, problem: Problem) -> bool:
        """Whether this kind's assets need the solver."""

    def shortfalls(self, schedule: Schedule) -> Iterable[Notice]:
        """Warnings about the goals that the schedule misses."""
        return ()

    def unbilled_cost(self, schedule: Schedule) -> float:
        """The cost of wear, less the terminal value of stored energy."""
        return 0.0


class ConsumerPlanner(AssetPlanner):
    """For assets that draw power at times which the plan chooses."""

    keeps_first_answer = False  # in a second solve, this kind's plans are fixed and the rest fits around them

    @abstractmethod
    def rule_steps(self, problem: Problem) -> Iterable[RuleStep]:
        """The steps that plan this kind's assets without the optimiser."""

    def unavoidable_kw(self, problem: Problem) -> Iterable[Floats]:
        """Power that no plan can move, such as that of an override."""
        return ()

    def needed_target_kw(self, problem: Problem) -> float:
        """The power that this kind needs under the peak target, if the optimiser fails."""
        return 0.0


class StoragePlanner(AssetPlanner):
    """For assets that balance the rest of the site. `demand_kw` is the consumers' power."""

    @abstractmethod
    def can_take_any_power(self, problem: Problem) -> bool:
        """Whether the solver's powers can be commanded as they are."""

    @abstractmethod
    def as_solved(self, problem: Problem, solved: Plans, demand_kw: Floats) -> Plans:
        """The storage plans with the solver's own powers, for known data."""

    @abstractmethod
    def around(self, problem: Problem, solved: Plans, demand_kw: Floats, import_cap_kw: Floats) -> Plans:
        """The storage plans around the consumers' demand, for uncertain load and PV."""

    @abstractmethod
    def by_rule(self, problem: Problem, demand_kw: Floats) -> Plans:
        """The storage plans without the optimiser."""

    @abstractmethod
    def holdable_kw(self, problem: Problem, month: Bools, from_kw: float) -> float:
        """The lowest peak target, from `from_kw` up, that storage can be trusted to hold in this month."""


class GenerationPlanner(ABC):
    """For the site's own generation, which a plan can only curtail."""

    @abstractmethod
    def build(self, site: SiteModel) -> Ints:
        """Add the curtailed power of each slot to the model. Returns its columns."""

    @abstractmethod
    def stopped_kw(self, problem: Problem, demand_kw: Floats, import_cap_kw: Floats) -> Floats:
        """The generation that is stopped to import at a negative price, given the consumers' `demand_kw`."""

    @abstractmethod
    def curtail_kw(self, problem: Problem, plans: Plans, uncurtailed_grid_kw: Floats) -> Floats:
        """The power that the export limit or a hybrid inverter will hold back."""


class Planners(NamedTuple):
    """The planners of all kinds, by role, and their audits."""

    consumers: tuple[ConsumerPlanner, ...]
    storage: StoragePlanner
    generation: GenerationPlanner
    audits: tuple[Callable[[Schedule], Findings], ...]

    @property
    def of_assets(self) -> tuple[AssetPlanner, ...]:
        return (self.storage, *self.consumers)

    def unavoidable_kw(self, problem: Problem) -> Iterator[Floats]:
        return (part_kw for kind in self.consumers for part_kw in kind.unavoidable_kw(problem))
