"""`auto`, the default forecasting method. docs/auto.md says how it works."""

from dataclasses import dataclass

from edgeagent.core.series import Slots
from edgeagent.forecast.auto import demand, pv
from edgeagent.forecast.types import Coefficients, Kind, Known, Prediction

REVISION = 3  # raise it when the coefficients change their meaning, so that stored ones are refitted


@dataclass(frozen=True)
class Auto:
    """Blends many simple forecasts by their past errors on this site, and gives calibrated quantiles."""

    def fit(self, known: Known) -> Coefficients:
        return pv.fit(known) if known.kind == "pv" else demand.fit(known)

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        predict = pv.predict if known.kind == "pv" else demand.predict
        return predict(coefficients, known, slots)


def unused_weather(kind: Kind) -> tuple[str, ...]:
    """The roles that `auto` never reads, so that years of them need not be loaded."""
    return ("wind", "humidity") if kind == "pv" else ("humidity",)
