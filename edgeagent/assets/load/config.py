"""The keys of `[loads.<name>]`, and their checks. A car's further keys are in `assets/car/`."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from edgeagent.core.errors import UserError, suggestion
from edgeagent.settings.assets import SiteView, SwitchedConfig, given_in_watts
from edgeagent.settings.base import ClockMinutes, NonNegative, Number, Positive, require_together
from edgeagent.settings.tariff import Weekday

Minutes = Annotated[Number, Field(ge=0, le=1440)]
Duration = Annotated[Number, Field(ge=1, le=1440)]

_USUAL_MAX_OFF_MINUTES = 60
SHAPES = (
    "give power_kw with duration_minutes, or power_kw with energy_kwh, "
    "or profile_kw with profile_step_minutes"
)


class Load(SwitchedConfig):
    table = "loads"
    topic = "load"

    power_kw: Positive | None = None
    """Power while it runs; with `energy_kwh`, the highest power."""
    duration_minutes: Duration | None = None
    """Length of one run."""
    profile_kw: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=1440)] | None = None
    """The measured power of one run, instead of `power_kw` and `duration_minutes`."""
    profile_step_minutes: Duration | None = None
    """How long each value of `profile_kw` lasts."""
    window: tuple[ClockMinutes, ClockMinutes] | None = None
    """One run in each such window of local time. Without it, the load runs on request only."""
    days: Annotated[tuple[Weekday, ...], Field(min_length=1)] | None = None
    """Days on which the window opens, or on which a car's target is due. Default: all."""
    interruptible: StrictBool = False
    """A run may be split up, as for a heater or an e-bike charger. A car's always may."""
    min_on_minutes: Minutes = 0
    """Once on, an interruptible load or a car stays on this long, or for its job at full power."""
    min_off_minutes: Minutes = 0
    """Once off, it stays off this long."""
    worth_per_kwh: NonNegative | None = None
    """Beyond any job, it takes energy wherever that costs less than this, such as spare sun."""
    after: str | None = None
    """Another one-piece load whose run must end first, as a washer's before a dryer's."""
    thermostat: StrictBool = False
    """A heater with its own thermostat and no sensor. It has no jobs, and is allowed on unless a pause serves
    a limit, the month's peak or the price. It needs `power_input`, and its `failsafe` is `"on"`."""
    max_off_minutes: Annotated[Number, Field(ge=10, le=1440)] = _USUAL_MAX_OFF_MINUTES
    """With `thermostat`: its longest pause. Only a hard limit or an override holds it off for longer."""

    @property
    def follows_surplus(self) -> bool:
        return self.worth_per_kwh is not None

    @property
    def has_runs(self) -> bool:
        """False for a load that takes only spare energy."""
        return self.run_seconds > 0

    @property
    def one_piece(self) -> bool:
        return self.has_runs and not self.interruptible

    @property
    def steps_kw(self) -> tuple[float, ...]:
        """One run at full power, in steps of equal length."""
        return self.profile_kw or (self.power_kw or 0.0,)

    @property
    def peak_kw(self) -> float:
        return self.power_kw or max(self.steps_kw)

    @property
    def run_seconds(self) -> float:
        """The length of one run at full power."""
        return len(self.steps_kw) * (self.profile_step_minutes or self.duration_minutes or 0) * 60

    @property
    def run_kwh(self) -> float:
        return sum(self.steps_kw) / len(self.steps_kw) * self.run_seconds / 3600

    def check_among_assets(self, key: str, settings: SiteView) -> None:
        """`after` must name a load that runs in one piece, with no circle."""
        loads = {name: each for name, each in settings.assets.items() if isinstance(each, Load)}
        if self.after and (self.after not in loads or not loads[self.after].one_piece):
            hint = "" if self.after in loads else suggestion(self.after, loads)
            raise ValueError(f'{key}.after: "{self.after}" is not a load that runs in one piece.{hint}')
        before = self.after
        for _ in loads:
            before = loads[before].after if before in loads else None
        if before:
            raise ValueError(f"{key}.after: these loads wait for each other in a circle")

    def check_for_live_use(self, key: str, settings: SiteView) -> None:
        if (
            self.worth_per_kwh is not None
            and settings.inputs_of("pv")
            and not settings.inputs_of("grid", "load")
        ):
            raise UserError(f"{key}.worth_per_kwh: needs a grid or load input, to see the surplus")

    def likely_slips(self, key: str, settings: SiteView) -> Iterator[str]:
        yield from given_in_watts(key, self.peak_kw, settings)
        if self.window:
            minutes = (self.window[1] - self.window[0]) % 1440 or 1440
            if self.run_seconds > 60 * minutes:
                yield f"{key}.window: its {minutes} minutes are shorter than a run"

    def _check_shape(self) -> None:
        """Raise ValueError unless the keys describe a run in just one way."""
        by_profile = self.profile_kw is not None
        spare_only = self.worth_per_kwh is not None and self.duration_minutes is None and not by_profile
        has_length = self.duration_minutes is not None or spare_only
        if has_length == by_profile or (self.power_kw is None) != by_profile:
            raise ValueError(SHAPES)
        if self.window and spare_only:
            raise ValueError("window needs duration_minutes; worth_per_kwh alone holds at all hours")
        if self.profile_kw and (self.interruptible or not self.peak_kw or self.run_seconds > 86400):
            raise ValueError("profile_kw is one piece of at most 24 hours, with some power in it")

    def _check_days(self) -> None:
        if self.days and not self.window:
            raise ValueError("days needs a window")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_together(self, "profile_kw", "profile_step_minutes")
        if self.max_off_minutes != _USUAL_MAX_OFF_MINUTES and not self.thermostat:
            raise ValueError("max_off_minutes needs thermostat = true")
        self._check_shape()
        if self.one_piece and (self.min_on_minutes or self.min_off_minutes):
            raise ValueError("min_on_minutes and min_off_minutes need interruptible = true, or energy_kwh")
        if self.after and not self.one_piece:
            raise ValueError("after is for loads that run in one piece")
        if self.one_piece and self.worth_per_kwh is not None:
            raise ValueError(
                "worth_per_kwh needs interruptible = true, or no duration_minutes and no profile_kw"
            )
        self._check_days()
        return self
