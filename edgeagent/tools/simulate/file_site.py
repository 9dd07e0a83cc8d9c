"""A data file standing in for a site's inputs."""

import math
from collections.abc import Mapping

import numpy as np

from edgeagent.control.controller import Commitments, Controller
from edgeagent.core.errors import UserError
from edgeagent.core.records import Reading, Records, Snapshot
from edgeagent.core.roles import WEATHER
from edgeagent.core.series import Floats, Series, Slots
from edgeagent.cycle.planning import make_problem
from edgeagent.forecast.types import Forecast
from edgeagent.plan.problem import Problem
from edgeagent.settings import Settings
from edgeagent.settings.inputs import Input
from edgeagent.tools.importing import role_of

MAX_PLAN_SLOTS = 3000
PRICES = ("import_price", "export_price", "spot_price")
_ROLES = ("load", "pv", "pv_forecast", "heat", *PRICES, *WEATHER, *(f"{role}_forecast" for role in WEATHER))


class FileRecords:
    """Series of one step, each hidden from some instant on, so that a replay cannot look ahead."""

    def __init__(self, series: Mapping[str, Series], hidden_from: Mapping[str, float] | None = None) -> None:
        self.series, self.hidden_from = series, hidden_from or {}

    def names(self) -> list[str]:
        return sorted(self.series)

    def read(self, name: str, slots: Slots) -> Series:
        values = np.full(slots.count, np.nan)
        if name in self.series:
            part = self.series[name].between(
                slots.start, min(slots.end, self.hidden_from.get(name, slots.end))
            )
            if len(part.values):
                values[slots.index(part.start) : slots.index(part.end)] = part.values
        return Series(slots.start, slots.step_seconds, values)


class FileSite:
    """The config's assets and tariff, with the file's columns as its only inputs, named by role.

    `load` is the base load: the file is taken to hold none of the loads that are planned.
    """

    def __init__(
        self, settings: Settings, columns: Mapping[str, Series], rows: Mapping[str, Series] | None = None
    ) -> None:
        self.series: dict[str, Series] = {}
        for column, series in columns.items():
            if (role := role_of(column)) in _ROLES:
                if role in self.series:
                    raise UserError(f'the data file has a second column for {role}, "{column}"; keep one')
                self.series[role] = series
        if not self.series:
            raise UserError("the data file has none of the columns load_kw, pv_kw, heat_kw and import_price")
        self.slots = next(iter(self.series.values())).slots
        self._check_columns(settings)
        # Load and PV at the file's own step, where that is shorter than a slot.
        self._rows = {
            role: series
            for column, series in (rows or {}).items()
            if (role := role_of(column)) in ("load", "pv") and series.step_seconds < self.slots.step_seconds
        }
        self.row_seconds = math.gcd(self.slots.step_seconds, *(s.step_seconds for s in self._rows.values()))
        self._whole: dict[str, Floats] = {}
        # Heat cannot be forecast without tomorrow's temperature. Tomorrow's sun is never given away.
        heated = any(store.heat_input or store.cop for store in settings.heat_stores.values())
        self._foresees_temperature = (
            heated and "temperature" in self.series and "temperature_forecast" not in self.series
        )
        if self._foresees_temperature:
            self.series["temperature_forecast"] = self.series["temperature"]
        self.settings = self._rewired(settings)

    def values(self, role: str, slots: Slots) -> Floats:
        """What really happens. Gaps in demand are interpolated; missing PV, or a missing column, is 0."""
        if role not in self._whole:
            values = self.series.get(role, Series.missing(self.slots)).values
            known = np.flatnonzero(~np.isnan(values))
            if role != "pv" and len(known):
                values = np.interp(np.arange(len(values)), known, values[known])
            self._whole[role] = np.maximum(np.nan_to_num(values), 0)
        return self._whole[role][self.slots.index(slots.start) : self.slots.index(slots.end)]

    def row_values(self, role: str, rows: Slots) -> Floats:
        """As `values`, at the step of the rows. A row that is missing has its slot's value."""
        slots = Slots.covering(rows.start, rows.end, self.slots.step_seconds)
        by_slot = Series(slots.start, slots.step_seconds, self.values(role, slots)).on(rows)
        return np.maximum(
            self._rows[role].on(rows).or_else(by_slot).values if role in self._rows else by_slot.values, 0
        )

    def check_whole(self) -> None:
        """Rows that are taken as certain may have no gaps, and must be few enough for one plan."""
        if self.slots.count > MAX_PLAN_SLOTS:
            raise UserError(
                f"the data file has {self.slots.count} slots, and one plan takes at most {MAX_PLAN_SLOTS}; "
                "for a longer time, use `simulate`"
            )
        for role in ("load", "pv", "heat", *PRICES):
            if role in self.series and (gaps := np.isnan(self.series[role].values)).any():
                when = self.settings.site.calendar.iso(self.slots.starts[gaps][0])
                raise UserError(f"the data file has no {role} value for {when}; a plan needs every row")

    def half_full_c(self) -> dict[str, float]:
        """Where heat stores start."""
        return {name: (store.min_c + store.max_c) / 2 for name, store in self.settings.heat_stores.items()}

    def sensors(
        self, soc_pct: Mapping[str, float], store_c: Mapping[str, float], now: float
    ) -> dict[str, Reading]:
        return {_sensor(name): Reading(value, now) for name, value in {**soc_pct, **store_c}.items()}

    def certain(
        self, slots: Slots, live: Mapping[str, Reading], commitments: Commitments, past: Records | None = None
    ) -> Problem:
        """The problem for a planner that knows the rows. `past` has the simulated meter so far."""
        truths = {}
        for name, role in (("base_load", "load"), ("pv", "pv"), ("heat", "heat")):
            values = self.values(role, slots)
            truths[name] = Forecast(slots, "data", values, values, values, values)
        series = {role: found for role, found in self.series.items() if role != "load"}
        if past:
            series["grid"] = past.read("grid", self.slots)
        if "temperature" in series:
            series["temperature_forecast"] = series["temperature"]
        snapshot = Snapshot(slots.start, FileRecords(series), live)
        return make_problem(self.settings, snapshot, slots, truths, commitments)

    def known_at(self, now: int, metered: Mapping[str, Series]) -> FileRecords:
        """Readings so far, forecast columns, and the prices that have been published."""
        calendar = self.settings.site.calendar
        published = calendar.instant(calendar.date_of(now), 2880 if calendar.local(now).hour >= 13 else 1440)
        series = {**self.series, **metered}
        hidden = {name: published if name in PRICES else now for name in series if "forecast" not in name}
        return FileRecords(series, hidden)

    def notes(self, slots: Slots) -> tuple[str, ...]:
        """What a replay of these slots has to assume."""
        found = ["observed temperature stands in for its forecast"] * self._foresees_temperature
        for role in ("load", "pv", "heat", *PRICES):
            if role in self.series and (gaps := int(np.isnan(self.series[role].on(slots).values).sum())):
                taken = {"pv": "0", "load": "interpolated", "heat": "interpolated"}.get(role, "estimated")
                found.append(
                    f"{role} is missing in {gaps} of {slots.count} slots, and taken as {taken} there"
                )
        rate = self.settings.tariff.import_rate
        if "spot_price" in self.series and rate and rate.price:
            prices = self.series["spot_price"].values
            if (np.abs(prices) > max(5, 20 * rate.price)).sum() > np.isfinite(prices).sum() / 2:
                found.append("spot_price is taken as per kWh; if it is per MWh, name it spot_price_eur_mwh")
        return tuple(found)

    def _check_columns(self, settings: Settings) -> None:
        tariff, stores = settings.tariff, settings.heat_stores.values()
        electric = settings.batteries or settings.loads or any(store.electric for store in stores)
        rates = [store.tariff for store in stores]
        rates += [tariff.import_rate] * ("import_price" not in self.series)
        rates += [tariff.export_rate] * ("export_price" not in self.series)
        for needed, role, column, why in (
            (settings.batteries, "load", "load_kw", "a battery needs"),
            (any(store.heat_input for store in stores), "heat", "heat_kw", "a store's heat_input needs"),
            (
                electric and not tariff.import_rate,
                "import_price",
                "import_price",
                "is needed without tariff.import",
            ),
            (
                any(rate and rate.spot_factor for rate in rates),
                "spot_price",
                "spot_price",
                "spot_factor needs",
            ),
        ):
            if needed and role not in self.series:
                raise UserError(f"the data file has no {column} column, which {why}")
        if len({store.heat_input for store in stores} - {None}) > 1:
            raise UserError(
                "a data file has one heat_kw column, but the heat stores name several heat inputs"
            )

    def _rewired(self, settings: Settings) -> Settings:
        roles = {role: role for role in (*self.series, "load", "grid")}
        roles |= {_sensor(name): "battery_soc" for name in settings.batteries}
        roles |= {_sensor(name): "store_temperature" for name in settings.heat_stores}
        meters: dict[str, dict[str, object]] = {}
        for name, asset in (settings.batteries | settings.loads | settings.heat_stores).items():
            meters[name] = {"power_input": None}
            if name in settings.batteries or asset.power_input:
                roles[f"power:{name}"] = "battery_power" if name in settings.batteries else "submeter"
                meters[name] = {"power_input": f"power:{name}"}
        stores = {
            name: store.model_copy(
                update=meters[name]
                | {"temperature_input": _sensor(name), "meter_before_store": False}
                | {"heat_input": store.heat_input and "heat"}
            )
            for name, store in settings.heat_stores.items()
        }
        forecasts = dict(settings.forecasts)
        for store in settings.heat_stores.values():
            if store.heat_input in settings.forecasts:
                forecasts["heat"] = settings.forecasts[store.heat_input]
        replaced = {f"{side}_rate": None for side in ("import", "export") if f"{side}_price" in self.series}
        return settings.model_copy(
            update={
                "inputs": {name: Input.model_construct(role=role) for name, role in roles.items()},
                "forecasts": forecasts,
                "tariff": settings.tariff.model_copy(update=replaced),
                "batteries": {
                    name: battery.model_copy(update=meters[name] | {"soc_input": _sensor(name)})
                    for name, battery in settings.batteries.items()
                },
                "loads": {
                    name: load.model_copy(update=meters[name]) for name, load in settings.loads.items()
                },
                "heat_stores": stores,
            }
        )


def certain_problem(settings: Settings, columns: Mapping[str, Series], soc_pct: float) -> Problem:
    """The problem whose horizon is all the rows, taken as certain."""
    site = FileSite(settings, columns)
    site.check_whole()
    slots = site.slots
    live = site.sensors(dict.fromkeys(settings.batteries, soc_pct), site.half_full_c(), slots.start)
    return site.certain(slots, live, Controller(site.settings).commitments(slots.start, slots.end))


def _sensor(asset: str) -> str:
    return f"sensor:{asset}"
