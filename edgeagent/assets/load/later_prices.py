"""What a job can expect to pay if it waits until after the horizon."""

from dataclasses import replace

import numpy as np

from edgeagent.assets.load.config import Load
from edgeagent.assets.load.types import Job
from edgeagent.core.series import HOUR
from edgeagent.plan.protocols import PlanInputs

_PAST_DAYS = 7
_LEAST_SHARE = 0.05  # the lowest quantile of past prices that a job may count on
_TIE = 0.01  # of a usual price. Of equal prices the present one is taken, since it is sure


def with_later_price(job: Job, load: Load, inputs: PlanInputs) -> Job:
    """The job with its `later_price`, if it is a request or a target with time after the horizon.

    That is the price under which the last week had enough hours for it. Hours with spare sun count at
    the export price.
    """
    later_hours = (job.deadline - inputs.slots.end) / HOUR
    needed_hours = job.energy_kwh / load.run_kwh * load.run_seconds / HOUR
    if (
        job.kind == "window"
        or job.started_at is not None
        or later_hours < (needed_hours if load.one_piece else 1)
    ):
        return job
    prices = inputs.past_import_prices(_PAST_DAYS).reshape(_PAST_DAYS, -1)
    day = slice(prices.shape[1])
    surplus_kw = (inputs.forecast_kw("pv")[0] - inputs.forecast_kw("base_load")[0])[day]
    if len(surplus_kw) == prices.shape[1]:
        sun_share = np.clip(surplus_kw / load.peak_kw, 0, 1)
        prices = prices - sun_share * np.maximum(prices - inputs.prices.sell[day], 0)
    share = min(max(needed_hours / later_hours, _LEAST_SHARE), 1.0)
    price = np.sort(prices, axis=None)[min(int(share * prices.size), prices.size - 1)]
    return replace(job, later_price=float(price + _TIE * np.abs(prices).mean()))
