"""Checks the charging of cars in a schedule. A charge is a job, so the rules of loads apply."""

import numpy as np

from edgeagent.assets.car.types import CarOutlook
from edgeagent.assets.load.audit import audit_jobs
from edgeagent.assets.load.types import LoadPlan
from edgeagent.plan.audit import KW
from edgeagent.plan.protocols import Findings
from edgeagent.plan.schedule import Schedule


def audit_cars(schedule: Schedule) -> Findings:
    for name in schedule.problem.outlooks(CarOutlook):
        yield from audit_jobs(schedule, name)
        present, plan = schedule.problem.outlook(name, CarOutlook).present, schedule.plans(LoadPlan)[name]
        if present is not None:
            has_come = np.logical_or.accumulate(present)
            yield f"{name} draws nothing before it is plugged in", has_come | (plan.power_kw < KW)
            yield f"{name} takes no spare energy while it is away", present | (plan.spare_kw < KW)
