"""The unit and the role that a header or label names."""

import re
from collections.abc import Iterable
from functools import lru_cache

from edgeagent.core.roles import ROLES, Quantity
from edgeagent.core.units import Unit, find_unit
from edgeagent.ingest.files.words import says

_LONGEST_LABEL = 300


def fits(unit: Unit, quantity: Quantity | None) -> bool:
    """Gas may be metered as energy."""
    return quantity in (None, unit.quantity) or (unit.quantity, quantity) == ("power", "gas")


@lru_cache(maxsize=4096)
def units_in(text: str) -> tuple[Unit, ...]:
    """The units that a label spells: those in brackets first, then those among its words."""
    text = re.sub(r"(?i)/ ?(\d+|1/4) ?(min\w*|h)\b", " ", text[:_LONGEST_LABEL])  # kWh/15min is an amount
    bracketed = [re.sub(r"^in ", "", part) for part in re.findall(r"[(\[]([^()\[\]]+)[)\]]", text)]
    # In a name such as wind_m_s, the unit is the longest end that spells one.
    parts = text.split("_")
    ends = ["_".join(parts[-count:]) for count in (3, 2, 1) if count < len(parts)]
    if len(parts) > 1 and parts[-2].lower() == "per":
        ends.append(f"/{parts[-1]}")
    # Any three letters could be a currency, so gas_kwh would be a price.
    ends = [
        end for end in ends if (unit := find_unit(end)) and (unit.quantity != "price" or says(text, "price"))
    ]
    ends.sort(key=lambda end: not end.startswith("/"))
    words = re.split(r"[\s,;:()\[\]]+", re.sub(r"(?i)\s(?:per|pro|par|/)\s", "/", text))
    for tier in (
        [*bracketed, *([text] if "_" not in text else [])],
        ends[:1],
        _longer(word for word in words if "_" not in word),
        _longer(re.split(r"[\s,;:()\[\]_.-]+|(?<=[a-z]{3})(?=[kKMG]?Wh?\b)", text)),
    ):
        units = tuple(dict.fromkeys(filter(None, map(find_unit, tier))))
        # "Energy Wh (C)" is phase C's.
        if units and (
            len(max(tier, key=lambda part: len(part) * bool(find_unit(part)))) > 1 or not _other(words)
        ):
            return units
    return ()


def _longer(words: Iterable[str]) -> list[str]:
    """Single letters are too often something else."""
    return [word for word in words if len(word) > 1 or word in ("W", "%", "℃", "℉")]


def _other(words: list[str]) -> bool:
    return any(find_unit(word) for word in words if len(word) > 1 and "_" not in word)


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
            spelt = (
                name.removeprefix(f"{role}_").replace("per_", "/")
                if role.endswith("price")
                else name[len(role) + 1 :]
            )
            unit = find_unit("MW" if spelt == "mw" else spelt)
            if unit and fits(unit, ROLES[role].quantity):
                return role
    return None
