"""A fitted method, in a form that can be stored."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.series import Floats
from edgeagent.forecast.types import Coefficients


@dataclass(frozen=True, eq=False)
class Model:
    """All that `predict` needs besides the latest data."""

    name: str  # the method that was fitted, which may be a stand-in for the one asked for
    fitted_until: int
    coefficients: Coefficients = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    interval: Floats | None = (
        None  # p10 and p90 of recent errors by local hour, for a method without quantiles
    )
    warnings: tuple[Notice, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """Plain JSON, without NaN, from which `from_json` makes a model that forecasts the same."""
        return {
            "name": self.name,
            "fitted_until": self.fitted_until,
            "coefficients": {key: _to_json(values) for key, values in self.coefficients.items()},
            "options": dict(self.options),
            "band": None if self.interval is None else _to_json(self.interval),
            "warnings": [asdict(warning) for warning in self.warnings],
        }

    @classmethod
    def from_json(cls, value: Any) -> Self:
        """Raises ValueError if the value is not a stored model."""
        try:
            return cls(
                name=str(value["name"]),
                fitted_until=int(value["fitted_until"]),
                coefficients={key: _from_json(values) for key, values in value["coefficients"].items()},
                options=dict(value["options"]),
                interval=None if value["band"] is None else _from_json(value["band"]).reshape(2, 24),
                warnings=tuple(Notice(**warning) for warning in value["warnings"]),
            )
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"not a stored model: {error!r}") from None


def _to_json(values: Floats) -> dict[str, Any]:
    array = np.asarray(values, float)
    flat = array.ravel().tolist()
    for index in np.flatnonzero(~np.isfinite(array)):
        flat[index] = str(flat[index])  # "nan" and "inf" as text, which numpy reads back
    return {"shape": list(array.shape), "values": flat}


def _from_json(value: Any) -> Floats:
    return np.array([float(number) for number in value["values"]]).reshape(value["shape"])
