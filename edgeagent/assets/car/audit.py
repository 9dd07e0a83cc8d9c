"""Checks the charging of cars in a schedule. A charge is a job, so the rules of loads apply."""

from edgeagent.assets.car.types import CarOutlook
from edgeagent.assets.load.audit import audit_jobs
from edgeagent.plan.protocols import Findings
from edgeagent.plan.schedule import Schedule


def audit_cars(schedule: Schedule) -> Findings:
    for name in schedule.problem.outlooks(CarOutlook):
        yield from audit_jobs(schedule, name)
