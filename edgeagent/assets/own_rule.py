"""What an asset would have drawn by its own rule, on days that were measured. `savings` compares with it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from edgeagent.core.series import Floats


class Measured(NamedTuple):
    """One asset over an unbroken stretch of slots."""

    slot_hours: float
    power_kw: Floats
    level: Floats  # its mean charge or temperature, or NaN
    notes: Mapping[str, Floats]  # what `OwnRule.notes` gave in each slot
    surplus_kw: Floats  # for storage: what the site has left over, with its other assets on their own rules


class Replay(NamedTuple):
    power_kw: Floats
    gained_kwh: Floats  # in each slot, the useful energy that the real asset stored beyond this one


class OwnRule(ABC):
    noted: ClassVar[tuple[str, ...]] = ()  # the keys of `notes`

    def notes(self, outlook: Any, slot_end: float) -> dict[str, float]:
        """What a replay needs to know about a plan's first slot, and no meter shows."""
        return {}

    @abstractmethod
    def replay(self, config: Any, measured: Measured) -> Replay: ...
