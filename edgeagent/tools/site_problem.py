"""The planning problem of a site as it stands in its history, for `edgeagent plan`."""

from edgeagent.assets import make_controller
from edgeagent.core.records import Reading, Snapshot
from edgeagent.cycle.forecasts import Forecaster
from edgeagent.cycle.planning import uncertain_problem
from edgeagent.cycle.requirements import check_plannable
from edgeagent.history import History
from edgeagent.plan.problem import Problem
from edgeagent.settings import Settings


def current_problem(settings: Settings, soc_pct: float | None, now: float) -> Problem:
    """`soc_pct` takes the place of the batteries' latest readings."""
    check_plannable(settings)
    with History.open(settings) as history:
        # What the daemon held fresh when it last wrote; an idle battery's reading may be far older.
        written_at = history.get("state", "clock") or 0
        live = {
            name: Reading(value, at)
            for name, (value, at) in (history.get("state", "live") or {}).items()
            if name in settings.inputs and now - max(at, written_at) <= settings.inputs[name].max_age_seconds
        }
        if soc_pct is not None:
            live |= {
                each.level_input(settings) or "": Reading(soc_pct, now) for each in settings.storage.values()
            }
        snapshot, forecaster = Snapshot(now, history, live), Forecaster(settings)
        forecaster.restore(forecaster.names, history.get)
        commitments = make_controller(settings, history.get("state", "controller")).commitments(now)
        return uncertain_problem(settings, snapshot, forecaster.forecasts(snapshot), commitments)
