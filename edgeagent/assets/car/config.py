"""A car's keys, and their checks. A car is an entry of `[loads]` that has `energy_kwh`."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import SerializeAsAny, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from edgeagent.assets.load.config import SHAPES, Load
from edgeagent.settings import Settings
from edgeagent.settings.assets import given_in_watts
from edgeagent.settings.base import NonNegative, Positive
from edgeagent.settings.outputs import LEAST_AMPERES, VOLTS


class Car(Load):
    energy_kwh: Positive | None = None
    """For a car: the energy of one charge, and the most that a request may ask for."""
    min_power_kw: NonNegative = 0
    """For a car: the lowest power at which it charges. With `output.phases`, it is at least that of 6 A."""

    @classmethod
    def entry_type(cls) -> Any:
        return Annotated[SerializeAsAny[Car], WrapValidator(_car_or_other_load)]

    @property
    def one_piece(self) -> bool:
        return False

    @property
    def kw_per_ampere(self) -> float | None:
        """The power of one ampere, for a charger that is told a current."""
        return self.output.phases * VOLTS / 1000 if self.output and self.output.phases else None

    @property
    def least_kw(self) -> float:
        return min(max(self.min_power_kw, LEAST_AMPERES * (self.kw_per_ampere or 0)), self.peak_kw)

    @property
    def run_kwh(self) -> float:
        return self.energy_kwh or 0.0

    @property
    def run_seconds(self) -> float:
        return self.run_kwh / self.peak_kw * 3600

    def likely_slips(self, key: str, settings: Settings) -> Iterator[str]:
        """A window that is too short for a full charge is no slip, since most charges are smaller."""
        return given_in_watts(key, self.peak_kw, settings)

    def _check_shape(self) -> None:
        if self.power_kw is None or self.duration_minutes or self.profile_kw:
            raise ValueError(SHAPES)
        if self.min_power_kw > self.power_kw:
            raise ValueError("min_power_kw must not be above power_kw")


def _car_or_other_load(entry: Any, read_car: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    if isinstance(entry, Load):
        return entry
    if not isinstance(entry, dict) or entry.get("energy_kwh") is not None:
        return read_car(entry)
    car_keys = [key for key in Car.model_fields if key not in Load.model_fields]
    if given := [key for key in car_keys if entry.get(key)]:
        raise ValueError(f"{given[0]} needs energy_kwh")
    other_keys = {key: value for key, value in entry.items() if key not in car_keys}
    return Load.model_validate(other_keys, context=info.context)
