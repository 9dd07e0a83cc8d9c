"""The `schedule` message."""

from pydantic import Field

from edgeagent.core.calendar import Calendar
from edgeagent.core.commands import BatteryMode
from edgeagent.messages.base import Message, Part, Time, Warnings, rounded
from edgeagent.plan import reasons
from edgeagent.plan.planner import saving
from edgeagent.plan.problem import Run
from edgeagent.plan.schedule import Schedule


class RunPart(Part):
    start: Time
    """When the device goes on."""
    end: Time
    """When it goes off."""
    reason: str
    """Why then, in plain words."""


class Phase(Part):
    start: Time
    """When the battery enters this mode."""
    end: Time
    """When it leaves it."""
    mode: BatteryMode
    """The name of its band."""
    reason: str
    """Why, in plain words."""


class BatteryPart(Part):
    power_kw: list[float]
    """Expected power, positive on charge."""
    soc_pct: list[float]
    """Expected state of charge at each slot's end."""
    mode: list[BatteryMode]
    """The band that is commanded in each slot, if the forecasts come true."""
    phases: list[Phase]
    """The same modes as stretches of time, each with its reason."""


class LoadPart(Part):
    power_kw: list[float]
    """Mean power in each slot."""
    runs: list[RunPart]
    """When it is on."""


class HeatStorePart(Part):
    power_kw: list[float]
    """Mean electric power, or heat from the network."""
    temperature_c: list[float]
    """Expected temperature at each slot's end."""
    draw_kw: list[float]
    """Expected heat drawn from the store."""
    runs: list[RunPart]
    """When it is heated."""


class ScheduleMessage(Message):
    """The plan. Arrays have a value for each slot; the first slot counts from `issued_at`."""

    issued_at: Time
    """When the plan was made."""
    valid_until: Time
    """When the agent releases its assets, unless a newer plan has come."""
    start: Time
    """The start of the first slot."""
    step_minutes: int
    """The length of a slot."""
    cost: float
    """The energy bill over the horizon, with heat from a network."""
    self_consumption_cost: float
    """The same bill with batteries left in self-consumption, jobs at once and heat stores on thermostats.

    It is corrected for the differences in wear, monthly peak and energy left at the end, so that
    this less `cost` is the estimated saving.
    """
    solve_seconds: float
    """Time to build, solve and audit."""
    fallback: bool
    """The optimiser failed, and simple rules made this plan."""
    warnings: Warnings
    """Goals that are missed, and what the plan lacked."""
    import_price: list[float]
    """Per kWh."""
    export_price: list[float]
    """Per kWh."""
    price_estimated: list[bool]
    """True where a price is not published yet, and is estimated from earlier days."""
    base_load_kw: list[float]
    """Expected consumption without the loads and heat stores below."""
    pv_kw: list[float]
    """Expected solar output before curtailment."""
    curtail_kw: list[float]
    """Solar output that is given up."""
    grid_kw: list[float]
    """Expected power at the grid connection, positive on import."""
    batteries: dict[str, BatteryPart] = Field(default_factory=dict)
    """Each battery that has a fresh state of charge."""
    loads: dict[str, LoadPart] = Field(default_factory=dict)
    """Each load."""
    heat_stores: dict[str, HeatStorePart] = Field(default_factory=dict)
    """Each heat store that has a fresh temperature."""


def schedule_message(schedule: Schedule, calendar: Calendar) -> ScheduleMessage:
    problem, demand = schedule.problem, schedule.demand

    def runs(asset: str, found: list[Run] | tuple[Run, ...]) -> list[RunPart]:
        return [
            RunPart(
                start=calendar.iso(run.start),
                end=calendar.iso(run.end),
                reason=reasons.for_run(schedule, asset, run),
            )
            for run in found
        ]

    return ScheduleMessage(
        issued_at=calendar.iso(schedule.issued_at),
        valid_until=calendar.iso(schedule.valid_until),
        start=calendar.iso(schedule.slots.start),
        step_minutes=schedule.slots.step_seconds // 60,
        cost=round(schedule.cost, 4),
        self_consumption_cost=round(schedule.cost + saving(schedule), 4),
        solve_seconds=round(schedule.solve_seconds, 4),
        fallback=schedule.fallback,
        warnings=list(schedule.warnings),
        import_price=rounded(problem.prices.buy, 5),
        export_price=rounded(problem.prices.sell, 5),
        price_estimated=problem.prices.estimated.tolist(),
        base_load_kw=rounded(problem.base_load_kw),
        pv_kw=rounded(problem.pv_kw),
        curtail_kw=rounded(schedule.curtail_kw),
        grid_kw=rounded(schedule.grid_kw),
        batteries={name: _battery(schedule, name, calendar) for name in schedule.batteries},
        loads={
            name: LoadPart(power_kw=rounded(demand.load_kw(name)), runs=runs(name, demand.load_runs(name)))
            for name in problem.settings.loads
        },
        heat_stores={
            name: HeatStorePart(
                power_kw=rounded(plan.power_kw),
                temperature_c=rounded(plan.temperature_c, 2),
                draw_kw=rounded(problem.stores[name].draw_kw),
                runs=runs(name, plan.runs),
            )
            for name, plan in demand.heat_stores.items()
        },
    )


def _battery(schedule: Schedule, name: str, calendar: Calendar) -> BatteryPart:
    plan, edges = schedule.batteries[name], schedule.problem.edges
    modes = [band.mode for band in plan.commanded]
    firsts = [slot for slot, mode in enumerate(modes) if not slot or mode != modes[slot - 1]]
    phases = [
        Phase(
            start=calendar.iso(edges[first]),
            end=calendar.iso(edges[end]),
            mode=modes[first],
            reason=reasons.for_battery(
                schedule, name, first, plan.commanded[first], plan.bands[first], schedule.import_cap_kw[first]
            ),
        )
        for first, end in zip(firsts, [*firsts[1:], len(modes)], strict=True)
    ]
    return BatteryPart(
        power_kw=rounded(plan.power_kw), soc_pct=rounded(plan.soc_pct, 2), mode=modes, phases=phases
    )
