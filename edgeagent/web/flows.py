"""The power that flows now, by the meters, for the top of the status page."""

from collections.abc import Iterator
from typing import NamedTuple

from edgeagent.core import balance
from edgeagent.display.cards import RESTING_KW, metered_kw
from edgeagent.messages.health import HealthMessage
from edgeagent.settings import Settings


class Flow(NamedTuple):
    title: str
    supplied_kw: float | None  # into the house; negative for what takes power. None if it is not known
    words: tuple[str, str]  # for supplying and for taking

    @property
    def word(self) -> str:
        if self.supplied_kw is None:
            return "no reading"
        return "idle" if abs(self.supplied_kw) < RESTING_KW else self.words[self.supplied_kw < 0]


def flows(settings: Settings, health: HealthMessage | None) -> list[Flow]:
    """The grid, PV, storage, each metered consumer, and the rest of the home. Empty without power meters."""
    if not health or not settings.inputs_of("grid", "load"):
        return []

    grid_kw, used_kw, pv_kw, storage_kw = (
        metered_kw(health, settings.inputs_of(role)) for role in ("grid", "load", "pv", "battery_power")
    )
    has_pv = bool(settings.inputs_of("pv"))
    pv_kw, storage_kw = pv_kw if has_pv else 0.0, storage_kw if settings.storage else 0.0
    if pv_kw is not None and storage_kw is not None:
        if used_kw is None and grid_kw is not None:
            used_kw = balance.load_kw(grid_kw, pv_kw, storage_kw)
        elif grid_kw is None and used_kw is not None:
            grid_kw = balance.grid_kw(used_kw, pv_kw, storage_kw)
    sources = [Flow("Grid", grid_kw, ("importing", "exporting"))]
    sources += [Flow("PV", pv_kw, ("producing", "idle"))] if has_pv else []
    sources += (
        [Flow("Battery", storage_kw and -storage_kw, ("discharging", "charging"))] if settings.storage else []
    )
    drawn_kw = {title: metered_kw(health, [meter]) for meter, title in _metered_consumers(settings)}
    consumers = [Flow(title, kw and -kw, ("idle", "drawing")) for title, kw in drawn_kw.items()]
    apart_kw = sum(each.supplied_kw or 0 for each in consumers)
    home = Flow("Home", None if used_kw is None else -max(0.0, used_kw + apart_kw), ("idle", "using"))
    return [*sources, *consumers, home]


def _metered_consumers(settings: Settings) -> Iterator[tuple[str, str]]:
    """Each sub-meter, with the names of the assets behind it."""
    names: dict[str, list[str]] = {}
    for name, asset in settings.assets.items():
        for meter in asset.power_inputs(settings) if asset.electric and not asset.is_storage else ():
            names.setdefault(meter, []).append(name)
    return ((meter, " and ".join(each)) for meter, each in names.items())
