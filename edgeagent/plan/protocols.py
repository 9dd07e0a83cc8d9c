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


class PlanInputs(Protocol):
    """What a kind may consult for an asset's outlook. Arrays have a value for each of `slots`."""

    settings: Settings
    slots: Slots
    prices: Prices

    @property
    def now(self) -> float: ...

    @property
    def away_until(self) -> float | None:
        """The time of the owners' return. None while somebody is home."""

    @property
    def records(self) -> Records:
        """The history."""

    def live(self, name: str | None) -> float | None:
        """An input's value, if it is fresh."""

    def register_step_kwh(self, name: str) -> float:
        """The smallest rise that an input's counter can show. 0 if it is no counter."""

    def planner_input(self, asset: str, kind: type[_PlannerInput]) -> _PlannerInput | None:
        """What the asset's control has handed over, such as its open jobs."""

    def forecast_kw(self, name: str) -> tuple[Floats, Floats, Floats]:
        """A forecast's mean, p10 and p90."""

    def prices_of(self, rate: Rate | None) -> Floats: ...

    def past_import_prices(self, days: int) -> Floats:
        """For each slot of the last days."""

    def outdoor_c(self) -> Series:
        """The outdoor temperature, from a day before the slots to their end."""


class Solved(NamedTuple):
    """A kind's part of the solver's answer."""

    plans: Plans
    draws_less: bool = False  # than the model took it to, as when a job ends within a slot


class RuleStep(NamedTuple):
    """A part of the demand that the simple rules place in one go."""

    order: tuple[Any, ...]  # the lowest is placed first
    asset: str
    # From the plans so far and the room under the import limit, to the asset's new plan and the room it took.
    place: Callable[[Plans, Floats], tuple[AssetPlan, Floats]]


class AssetPlanner(ABC):
    """Plans all assets of one kind. It keeps no state."""

    @abstractmethod
    def outlook(self, name: str, config: Any, inputs: PlanInputs) -> AssetOutlook | Notice:
        """What the plan needs to know of an asset, or a warning that says why it cannot be planned."""

    @abstractmethod
    def build(self, site: SiteModel) -> Callable[[Floats], Solved]:
        """Add its variables and constraints. Gives a function that reads them from the solver's answer."""

    @abstractmethod
    def has_choices(self, problem: Problem) -> bool:
        """Whether it needs the solver."""

    def shortfalls(self, schedule: Schedule) -> Iterable[Notice]:
        """The goals that the schedule misses."""
        return ()

    def other_bill(self, schedule: Schedule) -> float:
        """The cost of energy that is not electricity."""
        return 0.0

    def unbilled_cost(self, schedule: Schedule) -> float:
        """Wear, less the worth of what is stored at the end."""
        return 0.0


class ConsumerPlanner(AssetPlanner):
    """For assets that draw power at times which the plan chooses."""

    keeps_first_answer = False  # if the model is solved again, its plans stand and the rest fits around them

    @abstractmethod
    def rule_steps(self, problem: Problem) -> Iterable[RuleStep]:
        """Its plans without the optimiser."""

    def unavoidable_kw(self, problem: Problem) -> Iterable[Floats]:
        """Power that no plan can move, such as that of an override."""
        return ()

    def needed_level_kw(self, problem: Problem) -> float:
        """The room that it needs under a demand charge's level, if the optimiser fails."""
        return 0.0


class StoragePlanner(AssetPlanner):
    """For assets that take up what the rest of the site leaves. `demand_kw` is the consumers' power."""

    @abstractmethod
    def can_take_any_power(self, problem: Problem) -> bool:
        """Whether the solver's powers can be commanded as they are."""

    @abstractmethod
    def as_solved(self, problem: Problem, solved: Plans, demand_kw: Floats) -> Plans:
        """Its plans where the data is certain."""

    @abstractmethod
    def around(self, problem: Problem, solved: Plans, demand_kw: Floats, import_cap_kw: Floats) -> Plans:
        """Its plans where load and PV are uncertain."""

    @abstractmethod
    def by_rule(self, problem: Problem, demand_kw: Floats) -> Plans:
        """Its plans without the optimiser."""

    @abstractmethod
    def holdable_kw(self, problem: Problem, month: Bools, from_kw: float) -> float:
        """The lowest level of import, from `from_kw` up, that it can be trusted to hold in these slots."""


class GenerationPlanner(ABC):
    """For the site's own generation, of which a plan can only give some up."""

    @abstractmethod
    def build(self, site: SiteModel) -> Ints:
        """Add the power that is curtailed in each slot, and give its columns."""

    @abstractmethod
    def stopped_kw(self, problem: Problem, demand_kw: Floats, import_cap_kw: Floats) -> Floats:
        """The power that is given up so that the site imports more, beside this demand of the consumers."""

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
