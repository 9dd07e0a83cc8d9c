"""A room in the site's model: its heat in each hour, in slices of rising cost, and its temperature."""

from collections.abc import Mapping

import numpy as np

from edgeagent.assets.room import course
from edgeagent.assets.room.comfort import coasting_c
from edgeagent.assets.room.types import Dynamics, RoomOutlook, RoomPlan
from edgeagent.core.series import HOUR, Floats, Ints, as_indices
from edgeagent.plan.site_model import COLD, UNDONE, SiteModel

_SLICES = 8
_UNEVEN_COST = 0.1  # of the price, at full power. Without it, equal prices would give heat in bursts
_CHANGE_COST = 0.03  # of the price of an hour's kW
# A degree-hour outside the band costs as much as warming the whole building by so many degrees. The first
# tenths cost just more than they save: to mend them at once would make the heat swing from hour to hour.
_COLD_PRICES, _WARM_PRICES = 2.0, 0.5
_SLIGHT_C, _SLIGHT_PRICES = 0.15, 0.1
_MARGIN_ERRORS = 1.0  # the plan stays above the band's bottom by so many of an hour's errors
_PEAK_RESERVE_ERRORS = 1.5  # and under a network's peak by so many of the thermostat's
_NEXT_MONTH_WEIGHT = 0.1  # its later days may set its peak anyway, so it must not raise this month's


class RoomBuilder:
    def __init__(self, site: SiteModel, name: str) -> None:
        self._site, self._problem, self._name = site, site.problem, name
        self._outlook = outlook = site.problem.outlook(name, RoomOutlook)
        self._dynamics = None if name in site.problem.overrides else outlook.dynamics
        room = outlook.config
        allowed_kw = np.where(site.crowded & room.electric, 0, room.power_kw)
        self._power = self._steered(self._dynamics, allowed_kw) if self._dynamics else self._given(allowed_kw)
        if self._dynamics and outlook.network_peak:
            reserve_kw = _PEAK_RESERVE_ERRORS * self._dynamics.fit.thermostat.error_kw
            outlook.network_peak.add_to(site, self._power, reserve_kw, _NEXT_MONTH_WEIGHT)
        if room.electric:
            (site.draw_by_choice if self._dynamics else site.draw)(self._power)
            site.most_kw += site.model.high[self._power]
        if stores := site.source_power.get(room.shares_source_with or ""):
            self._share_source({name: self._power, **stores})

    def _share_source(self, powers: Mapping[str, Ints]) -> None:
        """The heat pump's time in each hour is shared between the room and its stores."""
        model, problem = self._site.model, self._problem
        hour_of_slot = as_indices(problem.slots.starts // HOUR - problem.slots.start // HOUR)
        hours = np.bincount(hour_of_slot, problem.hours)
        rows = model.rows(len(hours), high=hours)[hour_of_slot]
        for name, columns in powers.items():
            model.put(rows, columns, problem.hours / problem.assets[name].config.peak_kw)

    def _own_price(self) -> Floats:
        """The cost of each slot's kW, unless the grid's meter counts it."""
        return self._outlook.price * self._problem.hours * (not self._outlook.config.electric)

    def _given(self, allowed_kw: Floats) -> Ints:
        """It takes what its thermostat asks for, unless a hard limit forbids that."""
        model, expected_kw = self._site.model, course.expected(self._problem, self._name).power_kw
        power = model.columns(
            len(allowed_kw), high=np.minimum(expected_kw, allowed_kw), cost=self._own_price(), bill=True
        )
        rows = model.rows(len(power), low=model.high[power])
        model.put(rows, power)
        model.put(rows, model.columns(len(power), cost=self._site.weight(COLD / 2) * self._problem.hours))
        return power

    def _steered(self, dynamics: Dynamics, allowed_kw: Floats) -> Ints:
        """Gives the column of each slot's power. The slots of one hour share it."""
        model, source, steps = self._site.model, dynamics.fit.source, dynamics.step_of_slot
        count, hours = len(dynamics.hours), dynamics.hours
        own_price = course.by_step(dynamics, self._own_price(), np.add)
        power = model.columns(
            count, high=course.by_step(dynamics, allowed_kw, np.minimum), cost=own_price, bill=True
        )
        price = course.step_prices(self._problem, self._name, dynamics)
        self._heat = heat = model.columns(
            count,
            cost=-course.leftover_heat_price(self._problem, self._name)
            * dynamics.response.left_share
            * hours,
        )
        heat_rows, power_rows = model.rows(count, 0, 0), model.rows(count, 0, 0)
        model.put(heat_rows, heat, -1)
        model.put(power_rows, power, -1)
        width_kw, first = dynamics.most_heat_kw / _SLICES, source.first_kw_costs(dynamics.lift_c)
        heat_price = np.abs(price * first).mean()
        uneven = _UNEVEN_COST * heat_price * (not source.per_heat_squared) * hours
        for middle in np.arange(_SLICES) + 0.5:
            part = model.columns(count, high=width_kw, cost=uneven * 2 * middle / _SLICES)
            model.put(heat_rows, part)
            model.put(power_rows, part, first + 2 * source.per_heat_squared * middle * width_kw)
        # A warmer room needs warmer water, so all heat that follows is dearer.
        per_lift = (source.first_kw_costs(dynamics.lift_c + 1) - first) * dynamics.holding_heat_kw
        model.cost[heat] += (price * hours * per_lift) @ dynamics.response.means.per_kw
        if dynamics.decided:  # only a hard limit changes the present hour
            model.high[heat[0]] = dynamics.decided.heat_kw
            model.cost[heat[0]] -= self._site.weight(COLD)
        self._add_comfort(dynamics)
        self._add_least_heat(dynamics)
        self._add_steadiness(dynamics, _CHANGE_COST * heat_price)
        return power[steps]

    def _add_comfort(self, dynamics: Dynamics) -> None:
        """The band is soft, so that a hard limit or a source that is too small still leaves a plan."""
        model, (free_c, per_kw, _), fit = self._site.model, dynamics.response, dynamics.fit
        low_c, high_c = course.step_band(dynamics, self._outlook.band)
        low_c = np.maximum(low_c, np.r_[low_c[1:], low_c[-1]]) + _MARGIN_ERRORS * fit.hour_error_c
        rows = model.rows(
            len(low_c), low_c - free_c[1:], np.maximum(np.maximum(high_c, low_c) - free_c[1:], 0)
        )
        model.put(rows[:, None], self._heat, per_kw[1:])
        per_c = self._site.weight(fit.building.capacity_kwh_per_c) * dynamics.hours
        model.put(rows, model.columns(len(rows), high=_SLIGHT_C, cost=_SLIGHT_PRICES * per_c))
        model.put(rows, model.columns(len(rows), cost=_COLD_PRICES * per_c))
        model.put(rows, model.columns(len(rows), cost=_WARM_PRICES * per_c), -1)

    def _add_least_heat(self, dynamics: Dynamics) -> None:
        """The thermostat takes what its set point calls for, unless a hard limit holds it back."""
        model, room, fit = self._site.model, self._outlook.config, dynamics.fit
        low_c, high_c = course.step_band(dynamics, self._outlook.band)
        low_c = coasting_c(room, low_c)
        spare_kw = course.by_step(dynamics, self._site.headroom_kw, np.minimum) if room.electric else np.inf
        counts = fit.source.power_kw(dynamics.holding_heat_kw, dynamics.lift_c) < spare_kw
        if dynamics.decided:
            low_c[0], high_c[0], counts[0] = dynamics.decided.setpoint_c, dynamics.decided.setpoint_c, False
        fixed_kw, per_kw, per_c = fit.thermostat.asks_linearly(
            dynamics.last_hour, dynamics.response, dynamics.outdoor_c
        )
        rows = model.rows(int(counts.sum()), low=fixed_kw[counts])
        model.put(rows[:, None], self._heat, (np.eye(len(counts)) - per_kw)[counts])
        model.put(rows[:, None], model.columns(len(counts), low_c, high_c), -per_c[counts])
        model.put(rows, model.columns(len(rows), cost=self._site.weight(UNDONE)))

    def _add_steadiness(self, dynamics: Dynamics, cost_per_kw: float) -> None:
        """A small cost on each change of heat, or the plan would chase the sensor's last digit."""
        model, heat = self._site.model, self._heat
        before_kw = np.r_[dynamics.last_hour.heat_kw, np.zeros(len(heat) - 1)]
        rows = model.rows(len(heat), before_kw, before_kw)
        model.put(rows, heat)
        model.put(rows[1:], heat[:-1], -1)
        for sign in (1, -1):
            model.put(rows, model.columns(len(heat), cost=cost_per_kw), sign)

    def read(self, x: Floats) -> RoomPlan:
        power_kw = np.where(x[self._power] > 1e-6, x[self._power], 0)
        if self._dynamics is None:
            return course.expected(self._problem, self._name, power_kw)
        return course.steered(
            self._problem, self._name, np.where(x[self._heat] > 1e-6, x[self._heat], 0), power_kw
        )
