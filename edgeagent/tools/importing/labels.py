"""The unit and the role that a header or label names."""

import re
from collections.abc import Iterable
from functools import lru_cache

from edgeagent.core.roles import ROLES, Quantity
from edgeagent.core.units import Unit, find_unit
from edgeagent.tools.importing.words import says

_LONGEST_LABEL = 300


def fits(unit: Unit, quantity: Quantity | None) -> bool:
    """Gas may be metered as energy."""
    return quantity in (None, unit.quantity) or (unit.quantity, quantity) == ("power", "gas")


@lru_cache(maxsize=4096)
def units_in(text: str) -> tuple[Unit, ...]:
    """The units that a label spells, taken from the likeliest place that has any."""
    text = re.sub(r"(?i)/ ?(\d+|1/4) ?(min\w*|h)\b", " ", text[:_LONGEST_LABEL])  # kWh/15min is an amount
    marked = [re.sub(r"^in ", "", part) for part in re.findall(r"[(\[]([^()\[\]]+)[)\]]", text)]
    marked += _unit_ending(text) if "_" in text else [text]
    words = re.split(r"[\s,;:()\[\]]+", re.sub(r"(?i)\s(?:per|pro|par|/)\s", "/", text))
    pieces = re.split(r"[\s,;:()\[\]_.-]+|(?<=[a-z]{3})(?=[kKMG]?Wh?\b)", text)
    # A single letter comes last: "Energy Wh (C)" is phase C's.
    for place in (_clear(marked), _clear(w for w in words if "_" not in w), _clear(pieces), marked):
        if units := tuple(dict.fromkeys(filter(None, map(find_unit, place)))):
            return units
    return ()


def _clear(words: Iterable[str]) -> list[str]:
    return [word for word in words if len(word) > 1 or word in ("W", "%", "℃", "℉")]


def _unit_ending(name: str) -> list[str]:
    """The longest end of a name such as wind_m_s that spells a unit."""
    parts = name.split("_")
    if parts[-2].lower() == "per" and not find_unit("_".join(parts[-3:])):
        return [f"/{parts[-1]}"]
    for count in range(min(3, len(parts) - 1), 0, -1):
        end = "_".join(parts[-count:])
        # Any three letters could be a currency, so total_gas_kwh would be a price.
        if (unit := find_unit(end)) and (unit.quantity != "price" or says(name, "price")):
            return [end]
    return []


def unit_in(texts: Iterable[str], quantity: Quantity | None) -> Unit | None:
    """The one unit of this quantity that these labels spell."""
    units = {unit for text in texts for unit in units_in(text) if fits(unit, quantity)}
    return units.pop() if len(units) == 1 else None


def plain_name(name: str) -> str:
    """A name as a plain file would have it: "Load (kW)" gives "load_kw"."""
    return re.sub(r"[\s_()\[\]-]+", "_", name.lower()).strip("_")


def role_of(column: str) -> str | None:
    """The role that a plain column's name gives, such as "load" for `load_kw`."""
    name = plain_name(column)
    for role in sorted(ROLES, key=len, reverse=True):
        if name == role:
            return role
        if name.startswith(f"{role}_"):
            spelt = re.sub("^per_", "/", name.removeprefix(f"{role}_"))
            unit = find_unit("MW" if spelt == "mw" else spelt)
            if unit and fits(unit, ROLES[role].quantity):
                return role
    return None
