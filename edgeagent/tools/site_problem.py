"""The planning problem of a site as it stands in its history, for `edgeagent plan`."""

from dataclasses import replace

from edgeagent.assets import make_controller
from edgeagent.core.records import Reading
from edgeagent.cycle.forecasts import Forecaster
from edgeagent.cycle.planning import uncertain_problem
from edgeagent.cycle.requirements import check_plannable
from edgeagent.history import History
from edgeagent.plan.problem import Problem
from edgeagent.settings import Settings
from edgeagent.tools.site_snapshot import stored_snapshot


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
        controller = make_controller(settings, history.get("state", "controller"))
        controller.pass_time(now, 0)
        return uncertain_problem(settings, snapshot, forecasts, controller.commitments(now))
