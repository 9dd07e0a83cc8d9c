"""Checks the thermostat loads of a schedule against their config and their need."""

import numpy as np

from edgeagent.assets.thermostat.types import ThermostatOutlook, ThermostatPlan
from edgeagent.plan.audit import KW, SECONDS, only_within_import_limit, slot_edges
from edgeagent.plan.protocols import Findings
from edgeagent.plan.schedule import Schedule


def audit_thermostats(schedule: Schedule) -> Findings:
    edges = slot_edges(schedule)
    hours = np.diff(edges) / 3600
    for name, plan in schedule.plans(ThermostatPlan).items():
        outlook = schedule.problem.outlook(name, ThermostatOutlook)
        yield from only_within_import_limit(schedule, name, plan.power_kw)
        allowed_hours = sum(np.diff(np.clip(edges, start, end)) for start, end in plan.runs) / 3600
        most_kwh = outlook.config.peak_kw * (allowed_hours + 1 / 3600)
        yield (
            f"{name} draws only while it is allowed on",
            (plan.power_kw > -KW) & (plan.power_kw * hours < most_kwh + KW),
        )
        ahead_kwh = np.cumsum((plan.power_kw - outlook.need.power_kw) * hours)
        yield f"{name} takes no more than it needs", ahead_kwh < outlook.owed_kwh + KW
        for start, end in plan.price_pauses:
            before_seconds = (outlook.backlog.price_pause_seconds or 0) if start <= edges[0] else 0
            is_short = before_seconds + end - start < 60 * outlook.config.max_off_minutes + SECONDS
            yield f"{name} is paused for no longer than max_off_minutes", is_short
