"""The panels of a site's energy flows, which a schedule and a simulation share. `x` holds slot edges."""

from collections.abc import Iterator, Mapping
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from edgeagent.core.series import Floats
from edgeagent.settings.assets import HeatStore
from edgeagent.web.charts import PALETTE, Panel, Trace


def prices(x: Floats, buy: ArrayLike, sell: ArrayLike, estimated: ArrayLike = False) -> Iterator[Panel]:
    traces = [
        Trace(label, "violet", x, np.where(chosen, buy, np.nan), "steps", dashed=guess)
        for label, guess in (("Import", False), ("Import, estimated", True))
        if (chosen := np.equal(estimated, guess)).any()
    ]
    if np.any(sell):
        traces.append(Trace("Export", "grey", x, sell, "steps"))
    yield Panel("Price", "per kWh", traces)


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


def batteries(
    x: Floats, power_kw: Mapping[str, ArrayLike], soc_pct: Mapping[str, ArrayLike]
) -> Iterator[Panel]:
    if colours := dict(zip(power_kw, cycle(PALETTE))):
        power = [Trace(name, colours[name], x, power_kw[name], "steps", fill=True) for name in colours]
        charge = [
            Trace(name, colours[name], x[1:], soc_pct[name], fill=len(colours) == 1) for name in colours
        ]
        yield Panel("Battery power", "kW, charging above zero", power)
        yield Panel("Battery charge", "%", charge, reach=(0, 100))


def heat_stores(
    x: Floats, stores: Mapping[str, HeatStore], temperature_c: Mapping[str, ArrayLike]
) -> Iterator[Panel]:
    for name, degrees in temperature_c.items():
        traces = [
            Trace("Temperature", "red", x[1:], degrees),
            Trace("Comfort limit", "grey", x[[0, -1]], [stores[name].min_c], "steps", dashed=True),
        ]
        yield Panel(f"Heat store {name}", "°C", traces, reach=(stores[name].min_c, stores[name].max_c))


def grid(x: Floats, grid_kw: ArrayLike) -> Iterator[Panel]:
    if np.any(grid_kw):
        yield Panel("Grid", "kW, import above zero", [Trace("Grid", "grey", x, grid_kw, "steps", fill=True)])
