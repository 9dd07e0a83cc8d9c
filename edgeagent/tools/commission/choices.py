"""Which two modes each asset is stepped between, or why it is left alone."""

from collections.abc import Mapping
from typing import NamedTuple

from edgeagent.assets.battery.config import Battery
from edgeagent.assets.car.config import Car
from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.room.config import Room
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig, SwitchedConfig
from edgeagent.tools.commission.steps import meters_of

_NEARLY_FULL_PCT = 79  # from here on, a car or a battery may take little or nothing
_NEARLY_EMPTY_PCT = 5  # above its floor
_ROOM_PCT = 2  # that a few minutes of charging need
_ANSWERED_C = 0.5  # a set point that is nearer to the room may lie within a thermostat's dead band
_THERMOSTAT_C = 5  # this near to max_c, a store's own thermostat may keep it off


class Choice(NamedTuple):
    rest: str
    step: str
    excuse: str | None = None  # why it may rightly do nothing
    is_single: bool = False  # it is started once, and its run is left to the agent


def has_compressor(config: AssetConfig) -> bool:
    return isinstance(config, HeatStore | Room) and config.source == "heat_pump"


def resting_mode(config: AssetConfig) -> str | None:
    """The mode in which it does least. None if it has none, or must not be stopped."""
    is_one_piece = isinstance(config, SwitchedConfig) and config.one_piece
    if has_compressor(config) or config.sets_own_power or is_one_piece:
        return None
    return next(
        (mode for mode in ("off", "idle", "hold", "no_charge") if mode in config.override_modes), None
    )


def choose(settings: Settings, asset: str, values: Mapping[str, float]) -> Choice | str:
    """The modes, or the reason for leaving it alone. `values` are the inputs' present ones."""
    config, meters = settings.assets[asset], meters_of(settings, asset)
    level = values.get(config.level_input(settings) or "")
    if isinstance(config, SwitchedConfig) and config.one_piece:
        return (
            "A programme cannot be taken back, so it is never started here. Request a run when it is "
            "loaded, and watch it start."
        )
    if meters.keys().isdisjoint(("own", "grid") if config.is_storage else ("own", "grid", "load")):
        return "No meter sees it. Give it a power_input."
    if isinstance(config, Battery):
        return _battery_modes(config, level, sum(values.get(name, 0.0) for name in meters.get("grid", ())))
    if isinstance(config, Car):
        if values.get(config.plugged_input or "") == 0:
            return "It is not plugged in."
        is_full = level is not None and level >= min(_NEARLY_FULL_PCT, config.target_soc_pct or 100)
        return Choice("off", "on", f"At {level:.0f} % the car may be full." if is_full else None)
    if isinstance(config, HeatStore):
        return _store_modes(config, level)
    if isinstance(config, Room):
        return _room_modes(config, level)
    return Choice(
        "off", "on", "Its own thermostat may keep it off. Turn that up." if config.starts_by_itself else None
    )


def _room_modes(room: Room, temperature_c: float | None) -> Choice | str:
    """It is never turned down. Its `on` is the end of its band that takes the most energy."""
    if temperature_c is None:
        return "Its temperature is not known, so its set point is not moved."
    fullest_c = min(max(room.sign * each for each in band) for band in room.bands_c)
    if room.sign * temperature_c > fullest_c - _ANSWERED_C:
        return f"At {temperature_c:.1f} degC, its band leaves no set point that its thermostat would answer."
    return Choice("release", "on", "A thermostat may take an hour to answer.", is_single=True)


def _store_modes(store: HeatStore, temperature_c: float | None) -> Choice | str:
    if temperature_c is None:
        return "Its temperature is not known, so it is not heated."
    if temperature_c >= store.max_c:
        return "It is at its highest temperature. Draw some hot water, and try again."
    if store.source == "heat_pump":
        return Choice("off", "on", "A heat pump may wait a quarter of an hour to start.", is_single=True)
    if store.source == "network":
        return Choice("off", "on", "A valve may take some minutes to open.")
    is_warm = temperature_c >= store.max_c - _THERMOSTAT_C
    return Choice(
        "off", "on", "Its own thermostat may keep it off. Draw some hot water." if is_warm else None
    )


def _battery_modes(battery: Battery, soc_pct: float | None, grid_kw: float) -> Choice | str:
    """Only pairs between which the power can move one way, whatever the meters say."""
    if soc_pct is None:
        return "Its state of charge is not known."
    modes, rest = battery.allowed_modes, resting_mode(battery) or "self_consume"
    has_room = soc_pct < battery.max_soc_pct - _ROOM_PCT
    has_charge = soc_pct > battery.floor_pct + _NEARLY_EMPTY_PCT
    follows = "It may only follow the home, which may leave it nothing to do."
    if "charge" in modes and has_room and soc_pct < _NEARLY_FULL_PCT:
        return Choice(rest, "charge")
    if "discharge" in modes and has_charge:
        return Choice(rest, "discharge")
    if "charge" in modes and has_room:
        return Choice(rest, "charge", f"At {soc_pct:.0f} % it may be too full to charge.")
    if rest == "idle" and "hold" in modes and has_room and (grid_kw < 0 or not has_charge):
        return Choice(rest, "hold", follows)
    if rest == "idle" and "no_charge" in modes and has_charge:
        return Choice(rest, "no_charge", follows)
    if rest == "hold" and has_charge:
        return Choice(rest, "self_consume", follows)
    return f"At {soc_pct:.0f} %, none of its modes can be made to move it. Try again at another charge."
