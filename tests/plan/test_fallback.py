"""The time limit, the audit and the simple rules behind them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edgeagent.plan import planner
from edgeagent.plan.audit import audit
from edgeagent.plan.problem import Run
from tests.plan.sites import (
    HOUR,
    HOURLY,
    MONDAY,
    TANK,
    battery,
    codes,
    load,
    modes,
    problem,
    solved,
    with_tank,
)

SITE = f"{HOURLY}[grid]\nimport_limit_kw = 9\nexport_limit_kw = 3\n{battery()}{TANK}daily_draw_kwh = 1\n"
SITE += load("dish", 2, 60, '"1:00", "4:00"')


def made():
    return with_tank(problem(SITE, [0.4, 0.4, 0.1, 0.4], load_kw=0.5), 49, 0)


def assert_safe(schedule):
    assert schedule.fallback
    assert codes(schedule) == {("plan_fallback", "schedule")}
    assert audit(schedule) == []
    assert modes(schedule)[:2] == ["self_consume"] * 2
    assert schedule.demand.load_runs("dish") == [Run(MONDAY + HOUR, MONDAY + 2 * HOUR)]
    assert schedule.demand.heat_stores["tank"].temperature_c == approx([50] * 4)


def test_a_solver_that_runs_out_of_time_leaves_a_safe_plan():
    assert_safe(planner.plan(made(), seconds=0))


def test_an_answer_that_breaks_a_limit_is_not_published(monkeypatch):
    honest = planner.optimise
    monkeypatch.setattr(
        planner, "optimise", lambda *given: honest(*given)._replace(battery_kw={"home": np.full(4, 6.0)})
    )
    assert_safe(planner.plan(made()))


def with_battery(schedule, power_kw):
    plan = schedule.batteries["home"]
    changed = {"home": replace(plan, power_kw=np.array(power_kw, float))}
    return replace(schedule, batteries=changed, grid_kw=schedule.grid_kw - plan.power_kw + power_kw)


def with_job(schedule, **changes):
    return replace(
        schedule, demand=replace(schedule.demand, jobs=(replace(schedule.demand.jobs[0], **changes),))
    )


def with_heating(schedule, power_kw):
    stores = {"tank": replace(schedule.demand.heat_stores["tank"], power_kw=np.full(4, power_kw))}
    return replace(schedule, demand=replace(schedule.demand, heat_stores=stores))


@pytest.mark.parametrize(
    ("spoil", "rule"),
    [
        (lambda s: replace(s, grid_kw=s.grid_kw + 0.1), "power balances"),
        (lambda s: replace(s, grid_kw=s.grid_kw * np.nan), "power balances"),
        (lambda s: replace(s, curtail_kw=s.curtail_kw + 1), "only PV is curtailed"),
        (lambda s: with_battery(s, [0, 0, 0, 0]), "charge follows its power"),
        (lambda s: with_battery(s, [0, 0, 9, 0]), "import over the limit"),
        (lambda s: with_battery(s, [5, 0, 0, 0]), "over max_soc_pct"),
        (lambda s: with_battery(s, [-4, 0, 0, 0]), "under its floor"),
        (lambda s: with_battery(s, [-4, 0, 0, 0]), "export is within"),
        (lambda s: with_battery(s, [-1, 0, 0, 0]), "does not export"),
        (lambda s: with_job(s, runs=(Run(MONDAY, MONDAY + HOUR),)), "does not start early"),
        (lambda s: with_job(s, runs=(Run(MONDAY + HOUR, MONDAY + 3 * HOUR),)), "one piece"),
        (lambda s: with_job(s, power_kw=np.array([0, 0, 1.0, 0])), "gets its energy"),
        (lambda s: replace(s, demand=replace(s.demand, jobs=())), "every job"),
        (lambda s: with_heating(s, 3.0), "over max_c"),
    ],
)
def test_the_audit_names_each_fault(spoil, rule):
    assert any(rule in fault for fault in audit(spoil(solved(made()))))
