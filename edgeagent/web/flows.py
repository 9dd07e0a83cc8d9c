"""The power that flows now, by the meters, for the top of the status page."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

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

    def supplied_kw(names: Sequence[str], sign: int) -> float | None:
        return None if (kw := metered_kw(health, names)) is None else sign * kw

    sources = [
        Flow(title, supplied_kw(settings.inputs_of(role), sign), words)
        for title, role, sign, words, is_shown in (
            ("Grid", "grid", 1, ("importing", "exporting"), True),
            ("PV", "pv", 1, ("producing", "idle"), settings.inputs_of("pv")),
            ("Battery", "battery_power", -1, ("discharging", "charging"), settings.storage),
        )
        if is_shown
    ]
    used_kw = metered_kw(health, settings.inputs_of("load"))
    if used_kw is None:
        used_kw = _sum(sources)
    elif sources[0].supplied_kw is None and (own_kw := _sum(sources[1:])) is not None:
        sources[0] = sources[0]._replace(supplied_kw=used_kw - own_kw)
    consumers = [
        Flow(title, supplied_kw([meter], -1), ("idle", "drawing"))
        for meter, title in _metered_consumers(settings)
    ]
    apart_kw = sum(each.supplied_kw or 0 for each in consumers)
    home = Flow("Home", None if used_kw is None else -max(0.0, used_kw + apart_kw), ("idle", "using"))
    return [*sources, *consumers, home]


def _sum(parts: list[Flow]) -> float | None:
    known = [each.supplied_kw for each in parts if each.supplied_kw is not None]
    return sum(known) if len(known) == len(parts) else None


def _metered_consumers(settings: Settings) -> Iterator[tuple[str, str]]:
    """Each sub-meter, with the names of the assets behind it."""
    names: dict[str, list[str]] = {}
    for name, asset in settings.assets.items():
        for meter in asset.power_inputs(settings) if asset.electric and not asset.is_storage else ():
            names.setdefault(meter, []).append(name)
    return ((meter, " and ".join(each)) for meter, each in names.items())
