"""What all simulated devices share: the faults of real ones, and the expiry of each command."""

import math
import random
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edgeagent.core.series import Floats
from edgeagent.plan.demand_charge import month_share
from edgeagent.plan.problem import AssetOutlook, Problem

HeardCommand = Mapping[str, Any]  # a command, with the fields of its topic


@dataclass(frozen=True)
class Faults:
    """How a device differs from its config. The defaults are a perfect device."""

    lag_seconds: float = 0
    ignored_share: float = 0  # of the messages that it is sent
    power_share: float = 1  # of its rated power, the most that it reaches
    capacity_share: float = 1  # of a battery's nameplate capacity
    tapers: bool = False  # a battery charges ever more slowly near full
    running_loss_share: float = 0  # of a battery's rated power, lost at any power but 0
    whole_percents: bool = False
    setpoint_only: bool = False  # a battery has no control loop of its own, and takes `setpoint_kw`


NO_FAULTS = Faults()
USUAL_FAULTS = Faults(
    lag_seconds=5,
    ignored_share=0.02,
    capacity_share=0.9,
    tapers=True,
    running_loss_share=0.007,
    whole_percents=True,
)


class Device:
    """Receives commands, acts on each after a lag, and drops a command that has expired."""

    def __init__(self, faults: Faults, chance: random.Random) -> None:
        self.faults, self._chance = faults, chance
        self._heard: deque[tuple[float, HeardCommand]] = deque()

    def hear(self, message: HeardCommand, now: float) -> None:
        if self._chance.random() >= self.faults.ignored_share:
            self._heard.append((now + self.faults.lag_seconds, message))

    def command(self, now: float) -> HeardCommand | None:
        """The command in force, or None."""
        while len(self._heard) > 1 and self._heard[1][0] <= now:
            self._heard.popleft()
        if not self._heard:
            return None
        since, message = self._heard[0]
        return message if since <= now < since + message.get("valid_for_seconds", math.inf) else None


@dataclass(frozen=True)
class Conditions:
    """The simulated site's load and weather at one moment."""

    base_load_kw: float
    sun_kw: float = 0.0  # the PV that is available before curtailment
    outlooks: Mapping[str, AssetOutlook] = field(default_factory=dict)  # each asset's true outlook
    slot: int = 0  # within the outlooks


class Tally(NamedTuple):
    """What a simulated run of one asset adds to the site's result."""

    bill: float = 0.0  # for energy that is not electricity
    wear: float = 0.0
    taken_kwh: float = 0.0  # out of storage
    capacity_kwh: float = 0.0
    cold_hours: float = 0.0
    worth: float = 0.0  # the value of the energy that the asset took, by `worth_per_kwh`
    heat_peak_charge: float = 0.0  # the part of `bill` that is for a heat network's monthly peaks


def network_tally(truth: Problem, heat_kw: Floats, price: Floats, peak_price_per_kw: float) -> Tally:
    """The bill for a heat network's energy and monthly peaks."""
    hours, calendar, starts = truth.slots.step_hours, truth.settings.site.calendar, truth.slots.starts
    peaks_kw = sum(
        heat_kw[month].max() * month_share(calendar, calendar.date_of(starts[month][0]), hours * month.sum())
        for month in truth.months
    )
    peak_charge = float(peak_price_per_kw * peaks_kw)
    return Tally(bill=float(hours * heat_kw @ price) + peak_charge, heat_peak_charge=peak_charge)


class SimulatedAsset(Device, ABC):
    """A simulated device of one asset. `soc_pct` is the state of charge that a battery starts with."""

    def __init__(self, name: str, config: Any, soc_pct: float, faults: Faults, chance: random.Random) -> None:
        super().__init__(faults, chance)
        self.name, self.config = name, config
        self.start(soc_pct)

    def start(self, soc_pct: float) -> None:
        """Set the device's initial state."""
        return

    def connect(self, devices: Mapping[str, "SimulatedAsset"]) -> None:
        """Link the device to any others that it depends on, once all exist."""
        return

    @abstractmethod
    def power_kw(self, now: float, seconds: float, conditions: Conditions, surplus_kw: float) -> float:
        """The device's mean power over the coming seconds. Only storage may rely on `surplus_kw`."""

    @abstractmethod
    def run(self, power_kw: float, seconds: float, conditions: Conditions) -> None:
        """Advance the device's state by `seconds` at this power."""

    @property
    def level(self) -> float | None:
        """The state of charge or temperature, if the device has one."""
        return None

    @property
    def reported_level(self) -> float | None:
        return self.level

    def other_readings(self) -> dict[str, float]:
        """The readings of any sensors besides those of power and level, by input name."""
        return {}

    def tally(self, truth: Problem, power_kw: Floats, level: Floats | None) -> Tally:
        """The asset's part of a run's result, from its power and level in each slot of `truth`."""
        return Tally()
