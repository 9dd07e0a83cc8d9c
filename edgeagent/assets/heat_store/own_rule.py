"""A heat store's own rule: a thermostat that keeps it at `max_c`, and replaces heat as it is lost."""

import numpy as np

from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.heat_store.types import StoreOutlook
from edgeagent.assets.own_rule import Measured, OwnRule, Replay


class Thermostat(OwnRule):
    noted = ("cop", "price")

    def notes(self, outlook: StoreOutlook, slot_end: float) -> dict[str, float]:
        own_price = {} if outlook.config.electric else {"price": float(outlook.price[0])}
        return {"cop": float(outlook.cop[0]), **own_price}

    def replay(self, config: HeatStore, measured: Measured) -> Replay:
        count, hours = len(measured.power_kw), measured.slot_hours
        known, cops = np.flatnonzero(~np.isnan(measured.level)), measured.notes["cop"]
        if not len(known) or np.isnan(cops).all():
            return Replay(measured.power_kw, np.zeros(count))
        cop = np.where(np.isnan(cops), np.nanmean(cops), cops)
        edges_c = np.interp(np.arange(count + 1), known + 0.5, measured.level[known])
        kept_kw = np.diff(edges_c) * config.kwh_per_c / hours
        hotter_kw = np.maximum(config.max_c - (edges_c[1:] + edges_c[:-1]) / 2, 0) * config.loss_kw_per_c
        lost_kw = measured.power_kw * cop - kept_kw + hotter_kw
        owed_kw, power_kw = 0.0, np.zeros(count)  # what its source could not replace at once comes later
        for slot in range(count):
            owed_kw += lost_kw[slot]
            power_kw[slot] = min(max(owed_kw / cop[slot], 0), config.power_kw)
            owed_kw -= power_kw[slot] * cop[slot]
        return Replay(power_kw, (kept_kw + lost_kw - power_kw * cop) / cop * hours)
