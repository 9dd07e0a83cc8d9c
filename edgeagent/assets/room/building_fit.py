"""Fits a building to measured hours, by its errors over open-loop runs of a day."""

import numpy as np

from edgeagent.assets.room.building import ROOM, Building, Drivers, inputs, step, tracked
from edgeagent.core.series import Bools, Floats, Ints

RUN_HOURS = 24
_SETTLING_HOURS = 12  # after the start or a gap, before the states can be believed
_RUN_EVERY_HOURS = 3
_ROUNDS = 12
# The weight of a degree of error in each hour of a run, against one spread of a prior. It is low because runs
# overlap and their errors are correlated, and it falls because errors grow with the lead time.
_WEIGHTS = 0.8 * np.arange(1, RUN_HOURS + 1) ** -0.4
_DIFFERENCE_STEP, _DIVERGED = 1e-4, 1e6

# Steady data cannot tell a heavy building from one that never cools, so each parameter has a prior: a usual
# value, and a spread on its scale. The loss is a multiple of the one that the heat balance suggests.
_PRIORS = {
    "loss_kw_per_c": ("log", 1.0, 0.4),
    "cooling_hours": ("log", 45.0, 0.7),
    "room_share": ("logit", 0.2, 1.2),
    "mass_hours": ("log", 4.0, 0.8),
    "emitter_hours": ("log", 0.8, 1.2),
    "sun_c": ("log", 25.0, 1.0),
    "sun_to_mass_share": ("logit", 0.5, 1.5),
    "gains_c": ("plain", 2.5, 2.0),
    **dict.fromkeys(("gains_cos_c", "gains_sin_c", "gains_cos2_c", "gains_sin2_c"), ("plain", 0.0, 1.0)),
    "room_correction": ("plain", 1.0, 0.15),
    "mass_correction": ("plain", 0.3, 0.15),
    "unexplained_correction": ("log", 1.0, 0.7),
}


class BuildingFit:
    """Fits one room's hours. `is_usable` is false where a sensor or the weather was missing or suspect."""

    def __init__(
        self, room_c: Floats, heat_kw: Floats, drivers: Drivers, is_usable: Bools, sign: int
    ) -> None:
        self._room_c, self._heat_kw, self._drivers, self._sign = room_c, heat_kw, drivers, sign
        self._is_usable = is_usable
        unheated_c = sign * _PRIORS["gains_c"][1] + _PRIORS["sun_c"][1] * drivers.sun_kw_m2
        lift_c = np.mean((room_c - drivers.outdoor_c - unheated_c)[is_usable])
        self._balance_kw_per_c = max(float(heat_kw[is_usable].mean()), 1e-3) / max(float(lift_c), 2.0)

    def run_starts(self) -> Ints:
        """The hours from which a run may start: settled, and with most of the run measured."""
        known = np.r_[0, np.cumsum(self._is_usable)]
        starts = np.arange(_SETTLING_HOURS, len(self._room_c) - RUN_HOURS + 1, _RUN_EVERY_HOURS)
        share = (known[starts + RUN_HOURS] - known[starts - _SETTLING_HOURS]) / (RUN_HOURS + _SETTLING_HOURS)
        return np.asarray(starts[(share > 0.9) & self._is_usable[starts - 1]])

    def fitted(self, starts: Ints) -> Building:
        """The building that best fits the runs from `starts`, by Gauss-Newton with a line search."""
        size = len(_PRIORS)
        scores = np.zeros(size)

        def residuals(tried: Floats) -> Floats:
            errors = _WEIGHTS * self.errors_c(self._buildings(tried), starts)
            found: Floats = np.c_[errors.reshape(len(tried), -1), tried]
            return np.nan_to_num(found, nan=_DIVERGED).clip(-_DIVERGED, _DIVERGED)

        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                around = residuals(scores + np.r_[np.zeros((1, size)), _DIFFERENCE_STEP * np.eye(size)])
                slopes = (around[1:] - around[0]) / _DIFFERENCE_STEP
                move = np.linalg.solve(slopes @ slopes.T, -slopes @ around[0])
                tried = scores + move * np.array([1, 0.5, 0.25, 0.1, 0])[:, None]
                totals = (residuals(tried) ** 2).sum(axis=1)
                scores = tried[np.argmin(totals)]
                if totals[-1] - totals.min() < 0.05:
                    break
        return Building._make(map(float, self._buildings(scores)))

    def errors_c(self, building: Building, starts: Ints) -> Floats:
        """By run and by its hour: the model's mean less the measured one, or 0 where that is unknown."""
        room_c = np.where(self._is_usable, self._room_c, np.nan)
        keeps, takes = (np.swapaxes(each, -1, -2) for each in step(building, 1))
        pushes = inputs(building, self._heat_kw, self._drivers) @ takes
        states = np.moveaxis(tracked(building, room_c, self._heat_kw, self._drivers)[starts], 0, -2)
        errors_c = np.empty((*states.shape[:-1], RUN_HOURS))
        for hour in range(RUN_HOURS):
            before_c, measured_c = states[..., ROOM], room_c[starts + hour]
            states = states @ keeps + pushes[..., starts + hour, :]
            modelled_c = (before_c + states[..., ROOM]) / 2
            errors_c[..., hour] = np.where(np.isnan(measured_c), 0, modelled_c - measured_c)
        return errors_c

    def _buildings(self, scores: Floats) -> Building:
        """A stack of buildings, from how many spreads each parameter lies from its prior."""
        found = {}
        for (name, (scale, usual, spread)), score in zip(_PRIORS.items(), scores.T, strict=True):
            if scale == "log":
                found[name] = usual * np.exp(spread * score)
            elif scale == "logit":
                found[name] = 1 / (1 + (1 / usual - 1) * np.exp(-spread * score))
            else:
                found[name] = usual + spread * score
        found["loss_kw_per_c"] *= self._balance_kw_per_c
        found["gains_c"] *= self._sign
        return Building(**found)
