"""The whole config, and the rules that span its tables."""

from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.roles import ADDED, DEMANDS, ROLES, WATER_KEYS
from edgeagent.settings.assets import AssetConfig, Config
from edgeagent.settings.base import Name, Table
from edgeagent.settings.forecasts import ForecastSettings
from edgeagent.settings.inputs import Input
from edgeagent.settings.site import HistorySettings, HomeAssistant, Mqtt, Site, Web
from edgeagent.settings.tariff import Grid, Rate, Tariff


class Settings(Table):
    """All tables but those of the assets, which `edgeagent.config` adds for each of `asset_types`."""

    asset_types: ClassVar[tuple[type[AssetConfig], ...]] = ()

    site: Site
    mqtt: Mqtt = Field(default_factory=dict, validate_default=True)
    history: HistorySettings = Field(default_factory=dict, validate_default=True)
    inputs: dict[Name, Input] = Field(default_factory=dict)
    forecasts: dict[Name, ForecastSettings] = Field(default_factory=dict)
    tariff: Tariff = Field(default_factory=dict, validate_default=True)
    grid: Grid = Field(default_factory=dict, validate_default=True)
    web: Web | None = None
    home_assistant: HomeAssistant = Field(default_factory=dict, validate_default=True)

    @property
    def prefix(self) -> str:
        return (self.mqtt.prefix or f"edgeagent/{self.site.name}").rstrip("/")

    @property
    def has_assets(self) -> bool:
        return bool(self.assets or self.grid.curtail_pv)

    @property
    def has_electricity(self) -> bool:
        """Whether electricity is metered or planned. A heating substation may have none."""
        is_planned = self.grid.curtail_pv or any(asset.electric for asset in self.assets.values())
        return is_planned or bool(self.inputs_of("load", "grid"))

    def inputs_of(self, *roles: str) -> list[str]:
        """The names of the inputs that have one of these roles."""
        return [name for name, source in self.inputs.items() if source.role in roles]

    def has_occasional(self, role: str) -> bool:
        """Whether the price input of this role only makes exceptions to the tariff."""
        return any(self.inputs[name].occasional for name in self.inputs_of(role))

    def require_input(self, key: str, name: str, role: str) -> None:
        """Raise UserError unless the input that `key` names exists, and has this role."""
        if name not in self.inputs:
            raise UserError(f'{key}: there is no input "{name}".{suggestion(name, self.inputs)}')
        if self.inputs[name].role != role:
            raise UserError(f'{key}: the input "{name}" has the role {self.inputs[name].role}, not {role}')

    @property
    def assets(self) -> dict[str, AssetConfig]:
        """Every asset, by name."""
        return {name: asset for table in self._table_names() for name, asset in getattr(self, table).items()}

    @property
    def storage(self) -> dict[str, AssetConfig]:
        """The assets that can give power back."""
        return {name: asset for name, asset in self.assets.items() if asset.is_storage}

    @property
    def hybrid_inverter(self) -> tuple[str, float] | None:
        """The asset that shares an inverter with the PV, and that inverter's AC limit in kW."""
        limits_kw = ((name, each.pv_inverter_kw) for name, each in self.assets.items())
        return next(((name, kw) for name, kw in limits_kw if kw), None)

    def assets_of(self, kind: type[Config]) -> dict[str, Config]:
        """The assets of exactly this kind."""
        return {name: asset for name, asset in getattr(self, kind.table).items() if type(asset) is kind}

    def with_assets(self, assets: Mapping[str, AssetConfig]) -> Self:
        """A copy that has these assets, and no others."""
        return self.model_copy(
            update={
                table: {name: asset for name, asset in assets.items() if asset.table == table}
                for table in self._table_names()
            }
        )

    @classmethod
    @cache
    def _table_names(cls) -> tuple[str, ...]:
        return tuple(dict.fromkeys(kind.table for kind in cls.asset_types))

    @model_validator(mode="before")
    @classmethod
    def _default_roles(cls, raw: Any) -> Any:
        if not isinstance(raw, dict) or not isinstance(raw.get("inputs"), dict):
            return raw
        implied = {
            str(asset.get(key)): role
            for kind in cls.asset_types
            for key, role in kind.input_roles.items()
            for _, asset in _tables(raw, kind.table)
        }
        implied |= {
            table[key]: role
            for _, table in _tables(raw, "inputs")
            for key, role in WATER_KEYS.items()
            if isinstance(table.get(key), str)
        }
        phases = raw["grid"].get("phase_inputs") if isinstance(raw.get("grid"), dict) else None
        implied |= dict.fromkeys(map(str, phases if isinstance(phases, list) else ()), "phase_current")
        filled = {name: {"role": implied.get(name, name)} | table for name, table in _tables(raw, "inputs")}
        return raw | {"inputs": raw["inputs"] | filled}

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        of_assets = [role for kind in self.asset_types for role in kind.input_roles.values()]
        for role in ROLES:
            if (
                role not in (*ADDED, *DEMANDS, *WATER_KEYS.values(), *of_assets, "phase_current")
                and len(names := self.inputs_of(role)) > 1
            ):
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
        for name, asset in self.assets.items():
            asset.check_among_assets(f"{asset.table}.{name}", self)
        assets = [name for table in self._table_names() for name in getattr(self, table)]
        if twice := [name for name in assets if assets.count(name) > 1]:
            raise ValueError(f'two assets are named "{twice[0]}"; give each its own name')
        return self

    @model_validator(mode="after")
    def _each_past_has_one_input(self) -> Self:
        owners = {name: name for name in self.inputs}
        for name, source in self.inputs.items():
            for old in source.earlier_names:
                if old in owners:
                    raise ValueError(f'inputs.{name}.renamed_from: "{old}" is a name of inputs.{owners[old]}')
                owners[old] = name
        return self

    @model_validator(mode="after")
    def _water_inputs_exist(self) -> Self:
        for heat, source in self.inputs.items():
            for key, role in WATER_KEYS.items():
                if name := getattr(source, key):
                    self.require_input(f"inputs.{heat}.{key}", name, role)
                    if self.inputs[name].is_wildcard and not source.is_wildcard:
                        raise ValueError(
                            f'inputs.{heat}.{key}: "{name}" has many meters, and "{heat}" is one'
                        )
        return self

    @model_validator(mode="after")
    def _phases_exist(self) -> Self:
        phases = len(self.grid.phase_inputs or range(3))
        for name, asset in self.assets.items():
            key, own = f"{asset.table}.{name}.on_phases", asset.on_phases or ()
            if max(own, default=1) > phases:
                raise ValueError(f"{key}: grid.phase_inputs has no phase {max(own)}")
            if asset.power_ranges and (phases < 3 or len(set(own)) in (1, 2)):
                raise ValueError(
                    f"{asset.table}.{name}.switches_phases: needs all three phases, in grid.phase_inputs "
                    "and in on_phases. There, the first is the one that it uses alone"
                )
            if own and asset.phases not in (None, len(set(own))):
                raise ValueError(f"{key}: must name as many phases as output.phases ({asset.phases})")
        return self

    @model_validator(mode="after")
    def _peak_fits_slots(self) -> Self:
        minutes, step = self.tariff.peak_minutes, self.site.step_minutes
        if minutes and minutes % step:
            raise ValueError(
                f"tariff.peak_minutes ({minutes}) must be a multiple of site.step_minutes ({step})"
            )
        return self

    def rates(self) -> dict[str, Rate]:
        """Every rate that is set, by its config key."""
        found = {"tariff.import": self.tariff.import_rate, "tariff.export": self.tariff.export_rate}
        found |= {f"{asset.table}.{name}.tariff": asset.rate for name, asset in self.assets.items()}
        return {key: rate for key, rate in found.items() if rate}


def _tables(raw: dict[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    """The sub-tables of a table that is not validated yet, passing over anything else."""
    group = raw.get(key)
    return [item for item in group.items() if isinstance(item[1], dict)] if isinstance(group, dict) else []
