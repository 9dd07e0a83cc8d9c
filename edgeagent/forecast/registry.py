"""The forecasting methods by name. Each is imported only when it is asked for."""

import importlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from edgeagent.core.errors import UserError, suggestion
from edgeagent.forecast.types import Method

_METHOD_PATHS = {
    "auto": "auto:Auto",
    "yesterday": "methods.repeating:Yesterday",
    "last_week": "methods.repeating:LastWeek",
    "weekday_mean": "methods.hybrid:WeekdayMean",
    "hybrid": "methods.hybrid:Hybrid",
    "naive": "methods.nonseasonal:Naive",
    "average": "methods.nonseasonal:Average",
    "moving_average": "methods.nonseasonal:MovingAverage",
    "weighted_average": "methods.nonseasonal:WeightedAverage",
    "ses": "methods.nonseasonal:Ses",
    "holt": "methods.nonseasonal:Holt",
    "croston": "methods.nonseasonal:Croston",
    "hw_additive": "methods.holt_winters:Additive",
    "hw_multiplicative": "methods.holt_winters:Multiplicative",
    "hw_modified": "methods.holt_winters:Modified",
    "hw_extended": "methods.holt_winters:Extended",
    "ets": "methods.ets:Ets",
    "temperature": "methods.regression:Temperature",
    "mr1": "methods.regression:Mr1",
    "mr2": "methods.regression:Mr2",
    "mr3": "methods.regression:Mr3",
    "mr4": "methods.regression:Mr4",
    "regression_hw": "methods.regression:RegressionHw",
    "daily_mean": "methods.gas_day:DailyMean",
    "daily_min_max": "methods.gas_day:DailyMinMax",
    "daily_three_point": "methods.gas_day:DailyThreePoint",
    "hourly_lags": "methods.hourly:HourlyLags",
    "kalman": "methods.hourly:Kalman",
    "neural": "methods.neural:Neural",
}
MODELS = tuple(_METHOD_PATHS)


def method_class(name: str) -> type[Any]:
    if name not in _METHOD_PATHS:
        raise UserError(
            f'There is no model "{name}".{suggestion(name, MODELS)} The models are {", ".join(MODELS)}.'
        )
    module, _, attribute = _METHOD_PATHS[name].partition(":")
    found: type[Any] = getattr(importlib.import_module(f"edgeagent.forecast.{module}"), attribute)
    return found


def weather_needed(name: str) -> tuple[str, ...]:
    """The weather without which the method cannot be used."""
    return getattr(method_class(name), "roles", ())


def make_method(name: str, options: Mapping[str, object] | None = None) -> Method:
    """The method with its options set. Raises UserError on a wrong name, option or value."""
    cls = method_class(name)
    types = {field.name: field.type for field in fields(cls)}
    checked = {}
    for key, value in (options or {}).items():
        if key not in types:
            offer = f"Its options are {', '.join(types)}." if types else "It takes none."
            raise UserError(f'The model {name} has no option "{key}".{suggestion(key, types)} {offer}')
        checked[key] = _converted(value, types[key], f"Option {key} of the model {name}")
    try:
        method: Method = cls(**checked)
    except ValueError as error:
        raise UserError(f"Options of the model {name}: {error}.") from None
    return method


def _converted(value: object, kind: Any, subject: str) -> Any:
    """The value as the option's type. Raises UserError, which names `subject`, if it does not fit."""
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    if isinstance(value, bool) and kind is not bool:
        raise UserError(f"{subject} cannot be true or false.")
    try:
        return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False)).validate_python(value)
    except ValidationError as error:
        fault = error.errors()[0]
        if fault["type"] in ("missing", "too_long", "tuple_type"):
            raise UserError(f"{subject} must be a list of {len(kind.__args__)} numbers.") from None
        raise UserError(f"{subject}: {fault['msg'].lower()}, not {value!r}.") from None
