"""A site as the daemon last left it in the history, for commands that run beside the daemon."""

from dataclasses import replace

from edgeagent.assets import make_controller
from edgeagent.core.records import Reading, Snapshot
from edgeagent.cycle.asset_models import AssetModels
from edgeagent.cycle.forecasts import Forecaster
from edgeagent.cycle.planning import uncertain_problem
from edgeagent.cycle.requirements import check_plannable
from edgeagent.history import History
from edgeagent.ingest.intake import Intake
from edgeagent.plan.problem import Problem
from edgeagent.settings import Settings


def stored_snapshot(settings: Settings, history: History, now: float) -> Snapshot:
    """Live readings are those that the daemon held fresh when it last wrote."""
    written_at = history.get("state", "clock") or 0  # an idle battery's reading may be far older
    live = {
        name: Reading(value, at)
        for name, (value, at) in (history.get("state", "live") or {}).items()
        if name in settings.inputs and now - max(at, written_at) <= settings.inputs[name].max_age_seconds
    }
    intake = Intake(settings, history.get("state", "intake"))
    return Snapshot(now, history, live, intake.weather_is_stale(now), intake.register_steps_kwh())


def current_problem(settings: Settings, soc_pct: float | None, now: float) -> Problem:
    """`soc_pct` takes the place of the batteries' latest readings."""
    check_plannable(settings)
    with History.open(settings) as history:
        snapshot = stored_snapshot(settings, history, now)
        if soc_pct is not None:
            given = {
                each.level_input(settings) or "": Reading(soc_pct, now) for each in settings.storage.values()
            }
            snapshot = replace(snapshot, live={**snapshot.live, **given})
        forecasts = Forecaster(settings).forecasts(snapshot)  # a stored model may be older than an import
        (models := AssetModels(settings)).refit(snapshot)
        snapshot = replace(snapshot, asset_models=models.models)
        controller = make_controller(settings, history.get("state", "controller"))
        controller.pass_time(now, 0)
        return uncertain_problem(settings, snapshot, forecasts, controller.commitments(now))
