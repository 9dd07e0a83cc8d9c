"""Plans the rooms, and says why each has its set point, or why it will leave its band."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from edgeagent.assets.heating import SOURCE_TOO_WEAK
from edgeagent.assets.learning import AssetLearning
from edgeagent.assets.room import course
from edgeagent.assets.room.builder import RoomBuilder
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.learning import RoomModel, learnt_room
from edgeagent.assets.room.outlook import MISFIT, room_outlook
from edgeagent.assets.room.shifting import shifted_rows
from edgeagent.assets.room.types import RoomOutlook, RoomPlan
from edgeagent.core.errors import Notice
from edgeagent.core.series import Floats, SlotRow
from edgeagent.plan import reasons
from edgeagent.plan.problem import Problem, Run
from edgeagent.plan.protocols import ConsumerPlanner, PlanInputs, Plans, RuleStep, SitePast, Solved
from edgeagent.plan.schedule import AssetPlan, Schedule
from edgeagent.plan.site_model import SiteModel

NOTICED_C = 0.5  # outside the band


class RoomLearning(AssetLearning):
    def fit(self, name: str, config: Room, past: SitePast) -> RoomModel:
        return learnt_room(name, config, past)

    def rows(self, name: str, config: Room, model: RoomModel, past: SitePast) -> list[SlotRow]:
        return shifted_rows(name, config, model.fit, past) if model.fit else []


class RoomPlanner(ConsumerPlanner):
    def outlook(self, name: str, config: Room, inputs: PlanInputs) -> RoomOutlook:
        return room_outlook(name, config, inputs)

    def has_choices(self, problem: Problem) -> bool:
        return bool(problem.outlooks(RoomOutlook))

    def build(self, site: SiteModel) -> Callable[[Floats], Solved]:
        builders = {name: RoomBuilder(site, name) for name in site.problem.outlooks(RoomOutlook)}
        return lambda x: Solved({name: builder.read(x) for name, builder in builders.items()})

    def rule_steps(self, problem: Problem) -> Iterator[RuleStep]:
        """Each thermostat holds its own set point, ahead of all other demand."""
        for name in problem.outlooks(RoomOutlook):
            yield RuleStep((-1,), name, partial(_on_its_thermostat, problem, name))

    def needed_target_kw(self, problem: Problem) -> float:
        outlooks = problem.outlooks(RoomOutlook).values()
        return sum(float(each.usual_power_kw.max()) for each in outlooks if each.config.electric)

    def unbilled_cost(self, schedule: Schedule) -> float:
        problem, cost = schedule.problem, 0.0
        for name, plan in schedule.plans(RoomPlan).items():
            if peak := problem.outlook(name, RoomOutlook).network_peak:
                cost += peak.added_charge(problem, plan.power_kw)
            cost -= plan.stored_kwh * course.leftover_heat_price(problem, name)
        return cost

    def shortfalls(self, schedule: Schedule) -> Iterator[Notice]:
        for name, plan in schedule.plans(RoomPlan).items():
            yield from _warnings(schedule.problem, name, plan)


def _on_its_thermostat(
    problem: Problem, name: str, plans: Plans, headroom_kw: Floats
) -> tuple[AssetPlan, Floats]:
    electric = problem.assets[name].config.electric
    plan = course.expected(problem, name, headroom_kw if electric else np.inf, on_its_own=True)
    return plan, plan.power_kw * electric


def _warnings(problem: Problem, name: str, plan: RoomPlan) -> Iterator[Notice]:
    outlook = problem.outlook(name, RoomOutlook)
    room, model = outlook.config, outlook.model
    if outlook.temperature_c is None:
        yield room.no_temperature(name, "its thermostat")
    if model and model.doubt:
        advice = "Check that the thermostat takes the set point, and that the inputs are this room's."
        yield Notice("room_not_steered", name, f"It is not steered by a plan, since {model.doubt}. {advice}")
    elif outlook.why == MISFIT:
        advice = (
            "Check that the sensor reads as the thermostat does, and that nobody has turned that by hand."
        )
        yield Notice("room_not_steered", name, f"{MISFIT}, so it is left to its thermostat. {advice}")
    if plan.temperature_c is not None and name not in problem.overrides:
        lacking_c = outlook.band.low_c - room.sign * plan.temperature_c
        if lacking_c[worst := int(np.argmax(lacking_c))] > NOTICED_C:
            when = reasons.clock(problem, problem.edges[worst + 1])
            state = f"It is expected at {plan.temperature_c[worst]:.1f} degC at {when}, outside its band."
            yield Notice("room_uncomfortable", name, f"{state} {SOURCE_TOO_WEAK}")


def raising_reason(schedule: Schedule, name: str, run: Run) -> str:
    """Why a room's set point is above its own during this run."""
    outlook = schedule.problem.outlook(name, RoomOutlook)
    if reason := reasons.for_any_run(schedule, name, run) or outlook.why:
        return reason
    source = reasons.energy_source(schedule, run, outlook.price, outlook.config.electric)
    return f"{'Heating' if outlook.config.mode == 'heat' else 'Cooling'} ahead {source}"


def setpoint_reason(schedule: Schedule, name: str, now: float) -> str:
    plan, outlook = schedule.plans(RoomPlan)[name], schedule.problem.outlook(name, RoomOutlook)
    if run := next((run for run in plan.runs if run.start <= now < run.end), None):
        return raising_reason(schedule, name, run)
    if schedule.problem.away_until:
        return f"Nobody is home until {reasons.clock(schedule.problem, schedule.problem.away_until)}"
    return outlook.why or "Taking no more than the comfort band needs"
