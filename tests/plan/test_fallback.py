"""The time limit, the audit and the simple rules behind them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edgeagent.plan import planner
from edgeagent.plan.problem import Run
from edgeagent.plan.schedule import AssetPlan
from tests.plan.sites import (
    HOUR,
    HOURLY,
    MONDAY,
    TANK,
    audit,
    battery,
    codes,
    load,
    modes,
    plan,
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
    assert schedule.assets["dish"].runs == (Run(MONDAY + HOUR, MONDAY + 2 * HOUR),)
    assert schedule.assets["tank"].temperature_c == approx([50] * 4)


def test_a_solver_that_runs_out_of_time_leaves_a_safe_plan():
    assert_safe(plan(made(), seconds=0))


def test_an_answer_that_breaks_a_limit_is_not_published(monkeypatch):
    honest = planner.optimise
    monkeypatch.setattr(
        planner,
        "optimise",
        lambda *given: honest(*given)._replace(storage={"home": AssetPlan(np.full(4, 6.0), ())}),
    )
    second_try = plan(made())
    assert audit(second_try) == []
    assert second_try.assets["home"].power_kw.max() <= 5
    monkeypatch.setattr(planner, "audit", lambda _: ["no answer is good enough"])
    assert_safe(plan(made()))


def with_plan(schedule, name, **changes):
    return replace(schedule, assets=schedule.assets | {name: replace(schedule.assets[name], **changes)})


def with_battery(schedule, power_kw):
    grid_kw = schedule.grid_kw - schedule.assets["home"].power_kw + power_kw
    return replace(with_plan(schedule, "home", power_kw=np.array(power_kw, float)), grid_kw=grid_kw)


def with_job(schedule, **changes):
    return with_plan(schedule, "dish", jobs=(replace(schedule.assets["dish"].jobs[0], **changes),))


def with_heating(schedule, power_kw):
    return with_plan(schedule, "tank", power_kw=np.full(4, power_kw))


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
        (lambda s: with_plan(s, "dish", jobs=()), "every job"),
        (lambda s: with_plan(s, "dish", power_kw=np.ones(4)), "only for its jobs"),
        (lambda s: replace(s, assets={"dish": s.assets["dish"]}), "every asset"),
        (lambda s: with_heating(s, 3.0), "over max_c"),
    ],
)
def test_the_audit_names_each_fault(spoil, rule):
    assert any(rule in fault for fault in audit(spoil(solved(made()))))
