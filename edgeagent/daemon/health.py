"""Reports the agent's health: the `health` message, log lines for warnings, and the status page's view."""

import logging
from collections.abc import Iterable, Iterator

from edgeagent.core.errors import Notice
from edgeagent.core.faults import log_once
from edgeagent.core.version import VERSION, commit
from edgeagent.cycle.forecasts import choice_for, forecast_names, unit_of
from edgeagent.cycle.score import poor_forecasts
from edgeagent.daemon.agent import Agent
from edgeagent.daemon.cycle_runner import Cycle
from edgeagent.messages.health import CycleHealth, HealthMessage, UnusualDemand
from edgeagent.web.view import View

log = logging.getLogger(__name__)

REPEAT_SECONDS = 30
_QUIET_SECONDS = 600  # a warning that flaps is logged at most this often


class HealthReporter:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._commit = commit()
        self._latest: HealthMessage | None = None
        self._published: tuple[object, float] = None, 0
        self._logged_at: dict[tuple[str, str], float] = {}
        self._cycle: Cycle | None = None
        self._meter_values: dict[str, float | None] = {}
        self._config_warnings: list[Notice] = []
        self._announced: set[tuple[str, str]] = set()

    def set_config_warnings(self, warnings: list[Notice], reloaded: bool) -> None:
        """Take the latest reload's warnings. A person is waiting, so even repeats are logged and sent."""
        standing = (
            [] if reloaded else [each for each in self._config_warnings if each.code == "restart_needed"]
        )
        self._config_warnings, self._published = warnings + standing, (None, 0)
        for warning in warnings:
            self._announced.discard((warning.code, warning.subject))
            self._logged_at.pop((warning.code, warning.subject), None)

    def report(self) -> None:
        """Publish `health` when more than ages and values has changed, and every `REPEAT_SECONDS`."""
        agent, monotonic = self._agent, self._agent.last_pass
        try:
            health = self._health()
        except Exception as error:  # control must go on, and the last report must not stand
            log_once("The health report failed", error)
            health = self._bare_health()
        self._latest = health
        self._log(health.warnings, monotonic)
        summary = (
            [(warning.code, warning.subject) for warning in health.warnings],
            [source.state for source in health.inputs.values()],
            (health.rejected, health.last_cycle, health.overrides),
        )
        if summary != self._published[0] or monotonic - self._published[1] >= REPEAT_SECONDS:
            self._published = summary, monotonic
            agent.link.retain(f"{agent.settings.prefix}/health", health.model_dump_json())

    def view(self) -> View:
        """The state that the status page and the metrics show. Any thread may call this."""
        agent, learnt, is_connected = self._agent, self._agent.scheduler.learnt, self._agent.link.connected
        # Just after a reload, the last cycle's plan is still in force.
        cycle, settings = agent.scheduler.latest or self._cycle, agent.settings
        made, names = cycle.forecasts if cycle else {}, forecast_names(settings)
        return View(
            now=agent.clock.now,
            alive=not agent.stuck(),
            health=self._latest,
            schedule=cycle.schedule_message if cycle and settings.has_assets else None,
            commands=agent.dispatcher.current if is_connected else {},
            forecasts={name: each for name, each in made.items() if name in names},
            measured=cycle.measured if cycle else {},
            scores=learnt.scores,
            savings=learnt.savings,
            yesterday=learnt.yesterday,
            recent_commands=agent.recorder.recent.listed,
            is_connected=is_connected,
            peak_saving=cycle.peak_saving if cycle else 0.0,
            past_levels=cycle.past_levels if cycle else {},
            meter_values=self._meter_values,
            meters=learnt.meters,
            cooling=learnt.cooling,
            cooling_ranks=learnt.cooling_ranks,
        )

    def _bare_health(self) -> HealthMessage:
        agent = self._agent
        message = "This report could not be made. Control goes on. Please report the log's trace."
        return HealthMessage(
            issued_at=agent.settings.site.calendar.iso(agent.clock.now),
            state="warning",
            agent_version=VERSION,
            agent_commit=self._commit,
            run_id=agent.link.run_id,
            config_hash=agent.config_hash,
            uptime_seconds=int(agent.last_pass - agent.started),
            dry_run=agent.settings.site.dry_run,
            inputs={},
            rejected=0,
            last_cycle=None,
            fallbacks={},
            overrides=[],
            warnings=[Notice("health_failed", "health", message)],
        )

    def _health(self) -> HealthMessage:
        # Just after a reload there is no cycle, and the warnings of the last one still stand.
        agent, self._cycle = self._agent, self._agent.scheduler.latest or self._cycle
        cycle = self._cycle
        settings, now = agent.settings, agent.clock.now
        iso = settings.site.calendar.iso
        inputs = agent.readings.intake.status(now)
        self._meter_values = agent.readings.intake.meter_values(now)
        skipped = sum(found.rejected for found in inputs.values())
        warnings = list(dict.fromkeys([*_warnings(agent, cycle), *self._config_warnings]))
        models = {name: made.model for name, made in cycle.forecasts.items()} if cycle else {}
        return HealthMessage(
            issued_at=iso(now),
            state="warning" if warnings else "ok",
            agent_version=VERSION,
            agent_commit=self._commit,
            run_id=agent.link.run_id,
            config_hash=agent.config_hash,
            uptime_seconds=int(agent.last_pass - agent.started),
            dry_run=settings.site.dry_run,
            inputs=inputs,
            rejected=skipped + agent.inbound.rejected + agent.link.inbox.dropped,
            last_cycle=CycleHealth(at=iso(cycle.at), seconds=round(cycle.seconds, 3)) if cycle else None,
            fallbacks={
                name: used for name, used in models.items() if used != choice_for(settings, name).model
            },
            overrides=agent.controller.active_overrides(now),
            unusual=[
                UnusualDemand(
                    name=name,
                    since=iso(each.start),
                    measured=round(each.measured, 3),
                    expected=round(each.expected, 3),
                    unit=unit_of(settings, name),
                )
                for name, each in agent.scheduler.learnt.alarms
            ],
            warnings=warnings,
        )

    def _log(self, warnings: Iterable[Notice], monotonic: float) -> None:
        active = {(warning.code, warning.subject): warning for warning in warnings}
        self._logged_at = {key: at for key, at in self._logged_at.items() if monotonic - at < _QUIET_SECONDS}
        for code, subject in sorted(self._announced - active.keys()):
            log.info("%s: cleared (%s)", subject, code)
        self._announced &= active.keys()
        for key, warning in active.items():
            if key not in self._announced and key not in self._logged_at:
                log.warning("%s: %s (%s)", warning.subject, warning.message, warning.code)
                self._announced.add(key)
                self._logged_at[key] = monotonic


def _warnings(agent: Agent, cycle: Cycle | None) -> Iterator[Notice]:
    """All current warnings but the config's, with the most serious first."""
    for part in agent.stuck():
        advice = "Restart the agent; systemd does so by itself."
        yield Notice("stuck", part, f"The {part} thread has died or hung. {advice}")
    yield from agent.clock.warnings(agent.settings.site.calendar)
    yield from agent.link.warnings(agent.last_pass)
    yield from agent.storage.warnings()
    if fault := agent.scheduler.fault(agent.last_pass):
        yield fault
    yield from agent.scheduler.warnings()
    yield from agent.scheduler.learnt.demand_warnings
    yield from agent.readings.intake.warnings(agent.clock.now)
    yield from (each.notice for each in cycle.doubts) if cycle else ()
    yield from agent.polling.feeds.warnings()
    yield from agent.dispatcher.outputs.warnings()
    yield from agent.controller.warnings(agent.clock.now)
    if cycle:
        yield from cycle.overloads
        yield from cycle.schedule_message.warnings if cycle.schedule_message else ()
        for forecast in cycle.forecasts.values():
            yield from forecast.warnings
    yield from agent.scheduler.learnt.meter_faults
    yield from poor_forecasts(agent.scheduler.learnt.scores)
