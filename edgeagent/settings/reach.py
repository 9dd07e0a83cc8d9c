"""How high and low an input could possibly read, by the config's connection and devices.

The bounds are generous: a configured limit is often below what the wires carry, and an overload must be seen.
"""

from edgeagent.core.doubts import ANY, Reach
from edgeagent.core.roles import DEMANDS
from edgeagent.settings.root import Settings

_SPARE_KW = 25
_GENERATION_FACTOR = 10  # the config does not say how large the PV is


def reach_of(settings: Settings, name: str) -> Reach:
    """In the stored unit."""
    role, grid, assets = settings.inputs[name].role, settings.grid, settings.assets.values()
    if role in DEMANDS and name in settings.forecasts and (capacity := settings.forecasts[name].capacity):
        return -2 * capacity, 2 * capacity
    if rated_kw := sum(each.peak_kw for each in assets if name in each.power_inputs(settings)):
        return -_generous_kw(rated_kw), _generous_kw(rated_kw)
    if role not in ("grid", "load", "pv") or grid.import_limit_kw is None:
        return ANY
    most_kw = _generous_kw(grid.import_limit_kw) + sum(each.peak_kw for each in assets)
    sun_kw = _GENERATION_FACTOR * max(most_kw, grid.export_limit_kw or 0)
    has_pv = bool(settings.inputs_of("pv"))
    return -sun_kw, most_kw if role == "grid" or not has_pv else sun_kw


def _generous_kw(rated_kw: float) -> float:
    return max(3 * rated_kw, rated_kw + _SPARE_KW)
