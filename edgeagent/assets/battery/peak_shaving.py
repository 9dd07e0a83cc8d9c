"""Peak shaving: the lowest peak target that the batteries can be trusted to hold."""

import numpy as np

from edgeagent.assets.battery.physics import intake_kwh, output_kwh
from edgeagent.assets.battery.types import BatteryOutlook
from edgeagent.core.series import Bools
from edgeagent.plan.problem import Problem

_HELD_SHARE = 0.8  # of the scenarios, in which the batteries must hold the target
_CANDIDATES = 24


def holdable_kw(problem: Problem, month: Bools, from_kw: float) -> float:
    """The lowest peak target, from `from_kw` up, that the batteries can hold in most scenarios.

    They need both the energy and the power. Too low a target empties them early, and the peak then comes at
    its full height.
    """
    batteries = [(each.config, each.soc_pct) for each in problem.outlooks(BatteryOutlook).values()]
    if problem.scenarios is None or not batteries:
        return from_kw
    net_kw, billing = problem.scenarios + (problem.unavoidable_kw - problem.net_kw), problem.billing
    net_kw = np.array([billing.interval_means(row, problem.hours)[month] for row in net_kw])
    if (highest_kw := float(net_kw[:, billing.counts[month]].max())) <= from_kw:
        return from_kw
    targets_kw = np.linspace(from_kw, highest_kw, _CANDIDATES)[:, None]
    full_kwh = sum(output_kwh(b, b.kwh(b.max_soc_pct - b.floor_pct)) for b, _ in batteries)
    left_kwh = sum(output_kwh(b, b.kwh(max(0, pct - b.floor_pct))) for b, pct in batteries)
    charge_kw = sum(b.charge_kw for b, _ in batteries)
    discharge_kw = sum(b.discharge_kw for b, _ in batteries)
    round_trip = min(output_kwh(b, 1.0) / intake_kwh(b, 1.0) for b, _ in batteries)
    from_grid = any(b.grid_charge for b, _ in batteries)
    stored_kwh = np.full((_CANDIDATES, len(net_kw)), left_kwh)
    lacking_kwh = np.zeros_like(stored_kwh)
    for slot_kw, hours, counts in zip(net_kw.T, problem.hours[month], billing.counts[month], strict=True):
        cap_kw = targets_kw if counts else np.inf
        taken_kw = np.clip((cap_kw if from_grid else 0) - slot_kw, 0, charge_kw) * round_trip
        needed_kw = np.maximum(slot_kw - cap_kw, 0)
        stored_kwh = stored_kwh + (taken_kw - needed_kw) * hours
        lacking_kwh += np.maximum(needed_kw - discharge_kw, 0) * hours - np.minimum(stored_kwh, 0)
        stored_kwh = np.clip(stored_kwh, 0, full_kwh)
    holds = (lacking_kwh < 1e-6).mean(axis=1) >= _HELD_SHARE
    return float(targets_kw[np.argmax(holds), 0])
