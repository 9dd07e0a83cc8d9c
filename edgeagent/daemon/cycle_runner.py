"""One cycle of forecasting and planning. It runs on the plan's thread, fits nothing and keeps no state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from edgeagent.assets.show import PastLevel
from edgeagent.control.controller import Commitments
from edgeagent.core.errors import Notice
from edgeagent.core.faults import log_once
from edgeagent.core.records import Snapshot
from edgeagent.core.series import Series, Slots
from edgeagent.cycle import review
from edgeagent.cycle.demand import demand
from edgeagent.cycle.forecasts import Forecaster, forecast_names, stand_in, unit_of
from edgeagent.cycle.overload import grid_overloads
from edgeagent.cycle.planning import replan
from edgeagent.cycle.savings_message import peak_saving
from edgeagent.cycle.savings_replay import REAL
from edgeagent.cycle.schedule_message import ScheduleMessage, schedule_message
from edgeagent.cycle.trust import CurrentDoubt, current_doubts
from edgeagent.daemon.storage import Storage
from edgeagent.daemon.turns import Turns
from edgeagent.forecast import Model
from edgeagent.forecast.types import Forecast
from edgeagent.messages.forecast import ForecastMessage, forecast_message
from edgeagent.mqtt import home_assistant
from edgeagent.plan.schedule import Schedule
from edgeagent.plan.solver.deadline import Stopwatch
from edgeagent.settings import Settings


@dataclass(frozen=True)
class Cycle:
    """The result of one cycle of forecasting and planning."""

    at: float
    seconds: float  # how long it took
    forecasts: dict[str, ForecastMessage]
    measured: dict[str, Series]
    schedule: Schedule | None  # None at a site that only forecasts
    schedule_message: ScheduleMessage | None
    doubts: list[CurrentDoubt]
    overloads: list[Notice]  # of the connection. A meter's are among its forecast's warnings
    peak_saving: float = 0.0  # the part of the schedule's estimated saving that is a monthly demand charge
    past_levels: dict[str, PastLevel] = field(default_factory=dict)


@dataclass(frozen=True)
class CycleRunner:
    settings: Settings
    storage: Storage
    retain: Callable[[str, str], None]
    stopwatch: Stopwatch
    turns: Turns = field(default_factory=Turns)

    def cycle(self, snapshot: Snapshot, models: Mapping[str, Model], commitments: Commitments) -> Cycle:
        began, settings = self.stopwatch(), self.settings
        models = {name: models.get(name) or stand_in(settings, name) for name in forecast_names(settings)}
        forecasts = Forecaster(settings, models=models).forecasts(snapshot)
        messages = {name: self.publish(name, forecast, snapshot.now) for name, forecast in forecasts.items()}
        schedule = message = None
        if settings.has_assets:
            schedule = replan(settings, snapshot, forecasts, commitments, self.stopwatch)
            message = schedule_message(schedule, settings.site.calendar)
            if schedule.error:
                log_once("The optimiser failed", schedule.error)
            if not settings.site.dry_run:  # a dry run's slots have a book of their own
                self.storage.add(
                    [*REAL.rows(schedule.problem), *review.first_plan_rows(schedule, self.storage)]
                )
        if settings.home_assistant.discovery:
            for topic, payload in home_assistant.states(settings, message, messages, snapshot.now).items():
                self.retain(topic, payload)
        past = Slots.before(snapshot.now, 1, settings.site.step_seconds)
        return Cycle(
            at=snapshot.now,
            seconds=self.stopwatch() - began,
            forecasts=messages,
            measured={name: demand(settings, snapshot.records, name, past) for name in forecasts},
            schedule=schedule,
            schedule_message=message,
            doubts=current_doubts(settings, snapshot.records, settings.inputs, snapshot.now),
            overloads=list(grid_overloads(settings, snapshot, forecasts, schedule)),
            peak_saving=peak_saving(schedule) if schedule else 0.0,
            past_levels=review.past_levels(settings, snapshot.records, snapshot.now),
        )

    def publish(self, name: str, forecast: Forecast, now: float) -> ForecastMessage:
        message = forecast_message(forecast, unit_of(self.settings, name), self.settings.site.calendar, now)
        self.retain(f"{self.settings.prefix}/forecast/{name}", message.model_dump_json())
        return message
