"""The whole config, and the rules that span its tables."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from edgeagent.core.errors import suggestion
from edgeagent.core.roles import ADDED, DEMANDS, ROLES
from edgeagent.settings.assets import Battery, HeatStore, Load, check_order
from edgeagent.settings.base import Name, Table
from edgeagent.settings.forecasts import ForecastSettings
from edgeagent.settings.inputs import Input
from edgeagent.settings.site import HistorySettings, HomeAssistant, Mqtt, Site, Web
from edgeagent.settings.tariff import Grid, Rate, Tariff

# (table of assets, key that names an input, the role of that input)
_NAMED_INPUTS = (
    ("batteries", "soc_input", "battery_soc"),
    ("batteries", "power_input", "battery_power"),
    ("loads", "power_input", "submeter"),
    ("heat_stores", "power_input", "submeter"),
    ("heat_stores", "temperature_input", "store_temperature"),
)
_MAY_REPEAT = (*ADDED, *DEMANDS, *(role for _, _, role in _NAMED_INPUTS))


class Settings(Table):
    site: Site
    mqtt: Mqtt = Field(default_factory=dict, validate_default=True)
    history: HistorySettings = Field(default_factory=dict, validate_default=True)
    inputs: dict[Name, Input] = Field(default_factory=dict)
    forecasts: dict[Name, ForecastSettings] = Field(default_factory=dict)
    tariff: Tariff = Field(default_factory=dict, validate_default=True)
    grid: Grid = Field(default_factory=dict, validate_default=True)
    batteries: dict[Name, Battery] = Field(default_factory=dict)
    loads: dict[Name, Load] = Field(default_factory=dict)
    heat_stores: dict[Name, HeatStore] = Field(default_factory=dict)
    web: Web | None = None
    home_assistant: HomeAssistant = Field(default_factory=dict, validate_default=True)

    @property
    def prefix(self) -> str:
        return (self.mqtt.prefix or f"edgeagent/{self.site.name}").rstrip("/")

    @property
    def has_assets(self) -> bool:
        return bool(self.batteries or self.loads or self.heat_stores or self.grid.curtail_pv)

    def inputs_of(self, *roles: str) -> list[str]:
        """The names of the inputs that have one of these roles."""
        return [name for name, source in self.inputs.items() if source.role in roles]

    def with_assets(self, assets: Mapping[str, Battery | Load | HeatStore]) -> Self:
        """A copy in which these assets take the place of those with the same names."""
        tables = ("batteries", "loads", "heat_stores")
        return self.model_copy(
            update={
                key: {name: assets.get(name, own) for name, own in getattr(self, key).items()}
                for key in tables
            }
        )

    def soc_input(self, battery: str) -> str | None:
        """The input with a battery's state of charge. A lone battery need not name it."""
        found = self.inputs_of("battery_soc") if len(self.batteries) == 1 else []
        return self.batteries[battery].soc_input or next(iter(found), None)

    def power_inputs(self, battery: str) -> list[str]:
        """The inputs that add up to a battery's power. A lone battery need not name them."""
        if named := self.batteries[battery].power_input:
            return [named]
        return self.inputs_of("battery_power") if len(self.batteries) == 1 else []

    @model_validator(mode="before")
    @classmethod
    def _default_roles(cls, raw: Any) -> Any:
        if not isinstance(raw, dict) or not isinstance(raw.get("inputs"), dict):
            return raw
        implied = {
            str(asset.get(key)): role
            for table, key, role in _NAMED_INPUTS
            for _, asset in _tables(raw, table)
        }
        filled = {name: {"role": implied.get(name, name)} | table for name, table in _tables(raw, "inputs")}
        return raw | {"inputs": raw["inputs"] | filled}

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        for role in ROLES:
            if role not in _MAY_REPEAT and len(names := self.inputs_of(role)) > 1:
                raise ValueError(
                    f"inputs: only one input may have the role {role}, not {' and '.join(names)}"
                )
        for name in self.inputs_of(*DEMANDS):
            if name in ("base_load", "pv"):
                raise ValueError(f"inputs.{name}: the agent's own forecast has this name; choose another")
        forecasts = ["base_load", "pv", *self.inputs_of(*DEMANDS)]
        for name in self.forecasts:
            if name not in forecasts:
                known = ", ".join(forecasts)
                raise ValueError(
                    f"forecasts.{name}: this site forecasts {known}.{suggestion(name, forecasts)}"
                )
        check_order(self.loads)
        assets = [*self.batteries, *self.loads, *self.heat_stores]
        if twice := [name for name in assets if assets.count(name) > 1]:
            raise ValueError(f'two assets are named "{twice[0]}"; give each its own name')
        return self

    def rates(self) -> dict[str, Rate]:
        """Every rate that is set, by its config key."""
        found = {"tariff.import": self.tariff.import_rate, "tariff.export": self.tariff.export_rate}
        found |= {f"heat_stores.{name}.tariff": store.tariff for name, store in self.heat_stores.items()}
        return {key: rate for key, rate in found.items() if rate}

    def named_inputs(self) -> Iterator[tuple[str, str, str]]:
        """(config key, the input that it names, the role that this input must have)."""
        for table, key, role in _NAMED_INPUTS:
            for asset_name, asset in getattr(self, table).items():
                if name := getattr(asset, key):
                    yield f"{table}.{asset_name}.{key}", name, role


def _tables(raw: dict[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    """The sub-tables of a table that is not validated yet, passing over anything else."""
    group = raw.get(key)
    return [item for item in group.items() if isinstance(item[1], dict)] if isinstance(group, dict) else []
