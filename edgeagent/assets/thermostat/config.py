"""The checks of a thermostat load, which is an entry of `[loads]` with `thermostat = true`."""

from typing import Annotated, Any, Literal

from pydantic import ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from edgeagent.assets.car.config import Car
from edgeagent.assets.load.config import Load

_KEYS = ("thermostat", "max_off_minutes", "power_kw", "power_input", "on_phases", "failsafe", "output")


class ThermostatLoad(Load):
    failsafe: Literal["on", "off"] = "on"

    @classmethod
    def entry_type(cls) -> Any:
        return Annotated[Car.entry_type(), WrapValidator(_thermostat_or_other_load)]

    @property
    def starts_by_itself(self) -> bool:
        return True

    @property
    def max_off_seconds(self) -> float:
        return 60 * self.max_off_minutes

    def _check_shape(self) -> None:
        if self.power_kw is None:
            raise ValueError("thermostat needs power_kw")
        if self.power_input is None:
            raise ValueError("thermostat needs power_input: only its meter shows when it is warm again")
        if self.failsafe == "off":
            raise ValueError('with thermostat, failsafe must be "on", or a stopped agent would leave it cold')


def _thermostat_or_other_load(
    entry: Any, read_other: ValidatorFunctionWrapHandler, info: ValidationInfo
) -> Any:
    if not isinstance(entry, dict) or entry.get("thermostat") is not True:
        return read_other(entry)
    unused = {key: field.default for key, field in Car.model_fields.items() if key not in _KEYS}
    if given := [key for key, default in unused.items() if entry.get(key, default) != default]:
        raise ValueError(
            f"{given[0]} does not go with thermostat: such a load has no jobs, and is on unless it is paused"
        )
    own = {key: value for key, value in entry.items() if key not in unused}
    return ThermostatLoad.model_validate(own, context=info.context)
