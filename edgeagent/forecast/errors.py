"""Error measures. The error is actual less forecast, so a positive mean error is a forecast too low."""

import math
from dataclasses import dataclass

import numpy as np

from edgeagent.core.series import Floats


@dataclass(frozen=True)
class Errors:
    """The error measures of one forecast. A measure that the data leaves undefined is NaN."""

    count: int  # pairs in which both values are known
    zeros: int  # of those, the ones with no demand, which MPE, MAPE and U2 leave out
    me: float
    mae: float
    mse: float
    rmse: float
    mpe_pct: float
    mape_pct: float
    marne_pct: float  # MAE as a percentage of the capacity
    theil_u1: float  # 0 is perfect, 1 the worst
    theil_u2: float  # below 1 beats repeating the previous value


def measure(actual: Floats, forecast: Floats, capacity: float | None = None) -> Errors:
    """All measures, over consecutive periods. `capacity` defaults to the highest demand seen."""
    both = np.isfinite(actual) & np.isfinite(forecast)
    measured, predicted = actual[both], forecast[both]
    error = measured - predicted
    relative = error[measured != 0] / measured[measured != 0]
    mae, mse = _mean(np.abs(error)), _mean(error**2)
    if capacity is None:
        capacity = float(actual[np.isfinite(actual)].max(initial=0))
    return Errors(
        count=len(error),
        zeros=len(error) - len(relative),
        me=_mean(error),
        mae=mae,
        mse=mse,
        rmse=math.sqrt(mse),
        mpe_pct=100 * _mean(relative),
        mape_pct=100 * _mean(np.abs(relative)),
        marne_pct=100 * _ratio(mae, capacity),
        theil_u1=_ratio(math.sqrt(mse), math.sqrt(_mean(predicted**2)) + math.sqrt(_mean(measured**2))),
        theil_u2=_theil_u2(actual, forecast),
    )


def coverage(actual: Floats, low: Floats, high: Floats) -> float:
    """The share of periods with demand that lie within the prediction interval.

    Periods without demand are left out, because they would make any interval look good.
    """
    use = (np.abs(actual) > 0) & np.isfinite(low) & np.isfinite(high)
    return _mean(((low <= actual) & (actual <= high))[use].astype(float))


def _theil_u2(actual: Floats, forecast: Floats) -> float:
    previous, measured, predicted = actual[:-1], actual[1:], forecast[1:]
    use = np.isfinite(previous) & np.isfinite(measured) & np.isfinite(predicted) & (previous != 0)
    forecast_error = _mean(((predicted[use] - measured[use]) / previous[use]) ** 2)
    naive_error = _mean(((measured[use] - previous[use]) / previous[use]) ** 2)
    return math.sqrt(_ratio(forecast_error, naive_error))


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else math.nan


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else math.nan
