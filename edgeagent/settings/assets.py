"""What the config tables of all assets have in common. Each kind adds its own keys in `assets/`."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Protocol, TypeVar

from pydantic import Field

from edgeagent.core.records import Records
from edgeagent.core.series import Series
from edgeagent.settings.base import Table
from edgeagent.settings.outputs import Output
from edgeagent.settings.tariff import Grid, Rate

Phase = Annotated[int, Field(strict=True, ge=1, le=3)]

_HOME_KW = 250  # a larger asset is believed only beside a connection that fits it

Config = TypeVar("Config", bound="AssetConfig")


class PowerRange(NamedTuple):
    """A charger's power range on a given number of phases."""

    least_kw: float
    most_kw: float
    step_kw: float


class SiteView(Protocol):
    """What an asset's table may ask about the rest of the config. `Settings` is one."""

    @property
    def grid(self) -> Grid: ...

    @property
    def assets(self) -> dict[str, "AssetConfig"]: ...

    def inputs_of(self, *roles: str) -> list[str]: ...

    def require_input(self, key: str, name: str, role: str) -> None: ...

    def assets_of(self, kind: type[Config]) -> dict[str, Config]: ...


class AssetConfig(Table):
    table: ClassVar[str]  # in the config and in the schedule, such as "heat_stores"
    topic: ClassVar[str]  # commands go to `<topic>/<name>/command`
    input_roles: ClassVar[Mapping[str, str]] = {"power_input": "submeter"}  # for each key that names an input
    level_key: ClassVar[str | None] = None  # the key that names the sensor of its charge or temperature
    is_storage: ClassVar[bool] = False  # it can give power back, and is not part of the site's consumption
    sets_own_power: ClassVar[bool] = False  # it is told no power, so its draw counts as the home's own use

    power_input: str | None = None
    """Its sub-meter."""
    output: Output | None = None
    """Also send its command in a device's own topic and payload."""
    on_phases: Annotated[tuple[Phase, ...], Field(min_length=1, max_length=3)] | None = None
    """The phases that it draws on, such as `[2]`, for `grid.phase_limit_a`. Default: all, evenly."""

    @classmethod
    def entry_type(cls) -> Any:
        """The type as which each entry of its table is read."""
        return cls

    @property
    def peak_kw(self) -> float:
        """The most that it draws or gives."""
        raise NotImplementedError

    @property
    def electric(self) -> bool:
        """Whether its power goes through the electricity meter."""
        return True

    @property
    def follows_surplus(self) -> bool:
        """Whether control has to find its power step by step, from the live surplus."""
        return False

    @property
    def starts_by_itself(self) -> bool:
        """Whether `on` only allows it to run, so that it may start and stop at any moment."""
        return False

    @property
    def pv_inverter_kw(self) -> float | None:
        """The AC limit of an inverter that it shares with the site's PV."""
        return None

    @property
    def rate(self) -> Rate | None:
        """The price of its energy, under the key `tariff`, if that is not electricity."""
        return None

    @property
    def source_partner(self) -> str | None:
        """An asset that takes over its source while that asset is on."""
        return None

    @property
    def demand_input(self) -> str | None:
        """The input whose forecast it has to meet."""
        return None

    @property
    def override_modes(self) -> list[str]:
        return ["on", "off", "release"]

    @property
    def phases(self) -> int | None:
        """On how many phases it draws its full power, if it is told a current."""
        return self.output.phases if self.output else None

    @property
    def power_ranges(self) -> Mapping[int, PowerRange]:
        """For a charger that switches phases: its power range for each number of phases."""
        return {}

    def takes_turns_with(self, other: "AssetConfig") -> bool:
        """Whether the two can share one device, as cars do a charger."""
        return False

    def phase_share(self, phase: int, phases: int, switched_to: int | None = None) -> float:
        """The share of its power on one of the connection's `phases`.

        A device that is known to use fewer phases, but not which, counts on each as if it were one of them.
        """
        if own := self.on_phases and self.on_phases[:switched_to]:
            return (phase in own) / len(set(own))
        return 1 / min(phases, switched_to or self.phases or phases)

    def power_inputs(self, settings: SiteView) -> list[str]:
        """The inputs that add up to its power."""
        return [self.power_input] if self.power_input else []

    def level_input(self, settings: SiteView) -> str | None:
        """The input with its charge or temperature."""
        return getattr(self, self.level_key) if self.level_key else None

    def without_own_effect(self, asset: str, name: str, metered: Series, records: Records) -> Series:
        """The demand input `name`, less any trace that this asset's schedule leaves in it."""
        return metered

    def check_among_assets(self, key: str, settings: SiteView) -> None:
        """Raise ValueError if it does not fit the other assets. `key` is its own, such as "loads.dryer"."""

    def check_for_live_use(self, key: str, settings: SiteView) -> None:
        """Raise UserError if the site's inputs are not enough to run it."""

    def likely_slips(self, key: str, settings: SiteView) -> Iterable[str]:
        """Warnings about values that are allowed, but are most likely a mistake."""
        return ()


class SwitchedConfig(AssetConfig):
    """An asset that is commanded `on`, `off` or `release`."""

    failsafe: Literal["on", "off"] = "off"
    """What a bare relay does when the agent lets go."""

    @property
    def least_kw(self) -> float:
        """The lowest power at which it can be run."""
        return self.peak_kw

    @property
    def step_kw(self) -> float | None:
        """The step in which its power can be set. None if it is either on or off."""
        return None

    @property
    def one_piece(self) -> bool:
        """Whether a run, once started, must go on to its end."""
        return False


def given_in_watts(key: str, power_kw: float, settings: SiteView) -> Iterator[str]:
    """A warning, if the power is too large for this site."""
    if power_kw > max(_HOME_KW, 3 * (settings.grid.import_limit_kw or 0)):
        yield f"{key}: {power_kw:g} kW is very much. Is it in W?"
