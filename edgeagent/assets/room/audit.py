"""Checks the rooms of a schedule against their config."""

import numpy as np

from edgeagent.assets.room.types import RoomOutlook, RoomPlan
from edgeagent.plan.audit import KW, only_within_import_limit
from edgeagent.plan.protocols import Findings
from edgeagent.plan.schedule import Schedule

_COASTING_C = 0.31


def audit_rooms(schedule: Schedule) -> Findings:
    problem = schedule.problem
    for name, plan in schedule.plans(RoomPlan).items():
        room = problem.outlook(name, RoomOutlook).config
        if room.source != "network":
            yield from only_within_import_limit(schedule, name, plan.power_kw)
        yield (
            f"{name}'s power is within its limits",
            (plan.power_kw > -KW) & (plan.power_kw < room.power_kw + KW),
        )
        bounds_c = [bound for band in room.bands_c for bound in band]
        if name in problem.overrides or problem.away_until:
            bounds_c.append(room.idle_c)
        is_within = (plan.setpoint_c > min(bounds_c) - _COASTING_C) & (
            plan.setpoint_c < max(bounds_c) + _COASTING_C
        )
        yield f"{name}'s set point is at its bands", is_within
        yield (
            f"{name}'s temperature is a number",
            plan.temperature_c is None or np.isfinite(plan.temperature_c),
        )
