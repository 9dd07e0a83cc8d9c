"""A car's keys, and their checks. A car is an entry of `[loads]` with `energy_kwh` or `capacity_kwh`."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Annotated, Any, ClassVar

from pydantic import SerializeAsAny, StrictBool, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from edgeagent.assets.load.config import SHAPES, Load
from edgeagent.core.calendar import WEEKDAYS, Calendar
from edgeagent.settings.assets import AssetConfig, PowerRange, SiteView, given_in_watts
from edgeagent.settings.base import ClockMinutes, NonNegative, Percent, Positive, require_together
from edgeagent.settings.outputs import LEAST_AMPERES, VOLTS

CHARGE_EFFICIENCY = 0.9  # from the charger's meter to the battery, as is usual on AC
_FINEST_STEP_KW = 0.1


class Car(Load):
    input_roles: ClassVar = {"power_input": "submeter", "plugged_input": "plugged", "soc_input": "car_soc"}
    level_key = "soc_input"

    energy_kwh: Positive | None = None
    """For a car: the energy of one charge, and the most for a request. Default: a full battery's."""
    min_power_kw: NonNegative = 0
    """For a car: the lowest power at which it charges. With `output.phases`, it is at least that of 6 A."""
    switches_phases: StrictBool = False
    """For a car: its charger can use one phase or three. `power_kw` is on three, `min_power_kw` on one."""

    plugged_input: str | None = None
    """For a car: the input that says whether it is connected. Unplugged, it is told no power."""
    soc_input: str | None = None
    """For a car: the input with its state of charge."""
    capacity_kwh: Positive | None = None
    """For a car: the energy of its battery between 0 and 100 %."""
    target_soc_pct: Percent | None = None
    """For a car: the least charge at `target_time`, on `days`."""
    target_time: ClockMinutes | None = None
    """For a car: the local time by which `target_soc_pct` is reached."""

    @classmethod
    def entry_type(cls) -> Any:
        return Annotated[SerializeAsAny[Car], WrapValidator(_car_or_other_load)]

    @property
    def one_piece(self) -> bool:
        return False

    @property
    def kw_per_ampere(self) -> float | None:
        """The power of one ampere on its fewest phases, for a charger that is told a current."""
        phases = 1 if self.switches_phases else self.phases
        return phases * VOLTS / 1000 if phases else None

    @property
    def phases(self) -> int | None:
        return 3 if self.switches_phases else super().phases

    @property
    def power_ranges(self) -> Mapping[int, PowerRange]:
        if not self.switches_phases:
            return {}
        return {n: PowerRange(n * self.least_kw, n * self.peak_kw / 3, n * self.step_kw) for n in (1, 3)}

    def takes_turns_with(self, other: AssetConfig) -> bool:
        return isinstance(other, Car) and len({None, self.plugged_input, other.plugged_input}) == 3

    @property
    def steps_kw(self) -> tuple[float, ...]:
        return (self.peak_kw,)

    @property
    def peak_kw(self) -> float:
        """A charger that is told a current draws at least that of 6 A."""
        phases = 0 if self.output is None else self.output.phases or 0
        return max(self.power_kw or 0.0, LEAST_AMPERES * VOLTS * phases / 1000)

    @property
    def step_kw(self) -> float:
        return self.kw_per_ampere or _FINEST_STEP_KW

    @property
    def kwh_per_pct(self) -> float:
        """The energy that it draws for one point of charge."""
        return (self.capacity_kwh or 0) / 100 / CHARGE_EFFICIENCY

    @property
    def ready_minutes(self) -> int | None:
        """The local time by which its daily charge is due, if it has one."""
        return self.window[1] if self.window else self.target_time

    @property
    def ready_by(self) -> str | None:
        return None if self.ready_minutes is None else "{:02}:{:02}".format(*divmod(self.ready_minutes, 60))

    def targets(self, calendar: Calendar, after: float) -> Iterator[tuple[str, int]]:
        """The key and the instant of each target in the week after an instant."""
        if self.target_time is None:
            return
        for ahead in range(-1, 8):
            day = calendar.date_of(after) + timedelta(ahead)
            due = calendar.instant(day, self.target_time)
            if due > after and WEEKDAYS[day.weekday()] in (self.days or WEEKDAYS):
                yield f"@{day}", due

    @property
    def least_kw(self) -> float:
        return min(max(self.min_power_kw, LEAST_AMPERES * (self.kw_per_ampere or 0)), self.peak_kw)

    @property
    def run_kwh(self) -> float:
        return self.energy_kwh or 100 * self.kwh_per_pct

    @property
    def run_seconds(self) -> float:
        return self.run_kwh / self.peak_kw * 3600

    def likely_slips(self, key: str, settings: SiteView) -> Iterator[str]:
        """A window that is too short for a full charge is no slip, since most charges are smaller."""
        yield from given_in_watts(key, self.peak_kw, settings)
        if self.peak_kw > 1.02 * (self.power_kw or 0):
            yield (
                f"{key}.power_kw: no car charges with less than {LEAST_AMPERES} A, "
                f"which is {self.peak_kw:g} kW with its output.phases. Plans use that"
            )
        if (self.capacity_kwh or 0) > 1000:
            yield f"{key}.capacity_kwh: {self.capacity_kwh:g} kWh is very much. Is it in Wh?"
        if 0 < (self.target_soc_pct or 0) <= 1:
            yield f"{key}.target_soc_pct = {self.target_soc_pct:g}: is in percent, from 0 to 100"

    def _check_shape(self) -> None:
        if self.power_kw is None or self.duration_minutes or self.profile_kw:
            raise ValueError(SHAPES)
        if self.min_power_kw > self.power_kw:
            raise ValueError("min_power_kw must not be above power_kw")
        if self.switches_phases and self.output and self.output.phases not in (None, 3):
            raise ValueError("switches_phases needs output.phases = 3, or none")
        if self.switches_phases and 3 * self.least_kw > self.power_kw + 1e-6:
            raise ValueError(
                "with switches_phases, power_kw is on three phases and min_power_kw on one. "
                f"So power_kw must be at least {3 * self.least_kw:g}"
            )
        require_together(self, "soc_input", "capacity_kwh")
        require_together(self, "target_soc_pct", "target_time")
        if self.target_soc_pct is not None and not self.soc_input:
            raise ValueError("target_soc_pct needs soc_input and capacity_kwh")
        if self.target_soc_pct is not None and self.window:
            raise ValueError("give either window, for a fixed energy_kwh, or target_soc_pct with target_time")

    def _check_days(self) -> None:
        if self.days and not self.window and self.target_time is None:
            raise ValueError("days needs a window or a target_time")


def _car_or_other_load(entry: Any, read_car: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    if isinstance(entry, Load):
        return entry
    if not isinstance(entry, dict) or any(
        entry.get(key) is not None for key in ("energy_kwh", "capacity_kwh")
    ):
        return read_car(entry)
    car_keys = [key for key in Car.model_fields if key not in Load.model_fields]
    if given := [key for key in car_keys if entry.get(key)]:
        raise ValueError(f"{given[0]} needs energy_kwh or capacity_kwh, which make a load a car")
    other_keys = {key: value for key, value in entry.items() if key not in car_keys}
    return Load.model_validate(other_keys, context=info.context)
