"""A load's or car's own rule: the energy that it took for a job, taken as soon as the job could start."""

import numpy as np

from edgeagent.assets.load.config import Load
from edgeagent.assets.load.types import LoadOutlook
from edgeagent.assets.own_rule import Measured, OwnRule, Replay
from edgeagent.core.series import true_runs

_STANDBY_SHARE = 0.02  # of its power


class AtOnce(OwnRule):
    noted = ("open",)

    def notes(self, outlook: LoadOutlook, slot_end: float) -> dict[str, float]:
        is_there = outlook.present is None or outlook.present[0]
        return {"open": float(is_there and any(job.earliest < slot_end for job in outlook.jobs))}

    def replay(self, config: Load, measured: Measured) -> Replay:
        power_kw, is_open = measured.power_kw.copy(), measured.notes["open"] > 0
        runs = power_kw > _STANDBY_SHARE * config.peak_kw
        # The last plan of the slot in which a job ends no longer has the job.
        is_open[1:] |= is_open[:-1] & runs[1:]
        for first, end in true_runs(is_open):
            taken_kw = measured.power_kw[first:end]
            if config.one_piece:
                power_kw[first:end] = np.roll(taken_kw, -int(runs[first:end].argmax()))
            else:
                full_kw = max(config.peak_kw, float(taken_kw.max()))
                power_kw[first:end] = np.clip(taken_kw.sum() - full_kw * np.arange(end - first), 0, full_kw)
        # A job that waits past midnight is energy owed, or each evening would gain and each morning lose.
        return Replay(power_kw, (measured.power_kw - power_kw) * measured.slot_hours)
