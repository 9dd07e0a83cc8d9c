"""The panels of a site's energy flows, which a schedule and a simulation share. `x` holds slot edges."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from edgeagent.core.series import Floats
from edgeagent.display.charts import Panel, Trace


def prices(
    x: Floats, buy: ArrayLike, sell: ArrayLike, estimated: ArrayLike = False, currency: str | None = None
) -> Iterator[Panel]:
    traces = [
        Trace(label, "violet", x, np.where(chosen, buy, np.nan), "steps", dashed=guess)
        for label, guess in (("Import", False), ("Import, estimated", True))
        if (chosen := np.equal(estimated, guess)).any()
    ]
    if np.any(sell):
        traces.append(Trace("Export", "grey", x, sell, "steps"))
    if np.any(buy) or np.any(sell):
        yield Panel("Price", per_kwh(currency), traces)


def per_kwh(currency: str | None) -> str:
    return f"{currency} per kWh" if currency else "per kWh"


def pv_and_load(x: Floats, pv_kw: ArrayLike, curtail_kw: ArrayLike, load_kw: ArrayLike) -> Iterator[Panel]:
    possible = [
        Trace("PV", "amber", x, pv_kw, fill=True),
        Trace(
            "Curtailed", "red", x, np.where(np.greater(curtail_kw, 0), curtail_kw, np.nan), "steps", fill=True
        ),
        Trace("Base load", "blue", x, load_kw),
    ]
    if traces := [trace for trace in possible if np.nan_to_num(trace.y).any()]:
        yield Panel("PV and load" if np.any(pv_kw) else "Load", "kW", traces, "tall")


def grid(x: Floats, grid_kw: ArrayLike) -> Iterator[Panel]:
    if np.any(grid_kw):
        yield Panel("Grid", "kW, import above zero", [Trace("Grid", "grey", x, grid_kw, "steps", fill=True)])
