"""The order of work: rest the assets, step each in turn, and hand all back. It reads no clock."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, NamedTuple

from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.control.allowance import WAIT_SECONDS
from edgeagent.control.asset_power import ANSWER_SECONDS
from edgeagent.core.commands import REPEAT_SECONDS
from edgeagent.core.errors import UserError
from edgeagent.settings import Settings
from edgeagent.tools.commission.choices import Choice, choose, has_compressor, resting_mode
from edgeagent.tools.commission.outcome import MOST_STEPS, SITE_ROLES, outcome_of, wait_seconds
from edgeagent.tools.commission.running_agent import RunningAgent
from edgeagent.tools.commission.steps import (
    LEAST_TOLD_KW,
    STEADY_SECONDS,
    Level,
    Told,
    Trial,
    is_beyond_reach,
    is_heard,
    meters_of,
    steps_of,
)
from edgeagent.tools.setup.traces import Traces, values_at

_COMMAND_SECONDS = 3  # from the agent's response until its command has come
_TRIAL_SECONDS = 300  # after this, an asset gets no further step
_UNEVEN_SECONDS = {3: 20, 5: 35}  # added to these steps, so that no appliance's cycle keeps time with them
_HANDING_BACK_SECONDS = 15
_AT_REST_KW = 0.2
_ANSWER_SHARE, _RISEN_SECONDS = 0.1, 30  # of its power, and for how long, a source must rise at a set point
_OVERRIDDEN = "It has an override, which was left as it is. End that, and try again."


class Agenda(NamedTuple):
    stepped: dict[str, Choice]  # in their order
    resting: dict[str, str]  # the mode of each asset that is held still meanwhile
    left_alone: dict[str, str]  # and why


def agenda_for(settings: Settings, agent: RunningAgent, assets: Sequence[str]) -> Agenda:
    """Small steps prove the site's meter before large ones rely on it. A heat pump runs on, so it is last."""
    configs, found = settings.assets, Agenda({}, {}, {})
    for name in sorted(
        assets, key=lambda n: (has_compressor(configs[n]), not configs[n].is_storage, configs[n].peak_kw)
    ):
        choice = _OVERRIDDEN if agent.is_overridden(name) else choose(settings, name, agent.values)
        if isinstance(choice, str):
            found.left_alone[name] = choice
        else:
            found.stepped[name] = choice
    for name, config in configs.items() if found.stepped else ():
        answers_steps = config.follows_surplus or (config.is_storage and settings.inputs_of("grid"))
        if (
            (name in found.stepped or answers_steps)
            and not agent.is_overridden(name)
            and (mode := resting_mode(config))
        ):
            found.resting[name] = mode
    return found


class Procedure:
    """Call `tick` about once a second until `is_done`, and publish the agent's outbox."""

    def __init__(
        self,
        settings: Settings,
        agent: RunningAgent,
        traces: Traces,
        agenda: Agenda,
        say: Callable[[str], None],
    ) -> None:
        self._settings, self._agent, self._traces, self._agenda, self._say = (
            settings,
            agent,
            traces,
            agenda,
            say,
        )
        waiting = "It was stopped before its turn."
        self.trials = [
            Trial(name, [], each.excuse, each.is_single, waiting) for name, each in agenda.stepped.items()
        ]
        self.trials += [Trial(name, cut_short=why) for name, why in agenda.left_alone.items()]
        self.is_done = self.is_stopped = False
        self.error: UserError | None = None
        self._now = 0.0
        self._work, self._is_handing_back = self._step_all(), False

    def stop(self) -> None:
        """Hand everything back at the next tick. A signal handler may call this."""
        self.is_stopped |= not self._is_handing_back

    def tick(self, now: float) -> None:
        self._now = now
        if not self._is_handing_back:
            self.is_stopped |= self._agent.is_called_off
            try:
                if not self.is_stopped:
                    self._agent.keep_up(now)
                    if next(self._work, True) is None:
                        return
            except UserError as error:
                self.error = error
            self._work, self._is_handing_back = self._hand_back(), True
        self.is_done = next(self._work, True) is not None

    def _until(self, is_over: Callable[[], bool], seconds: float) -> Iterator[None]:
        deadline = self._now + seconds
        while not is_over() and self._now < deadline:
            yield

    def _pause(self, seconds: float) -> Iterator[None]:
        return self._until(lambda: False, seconds)

    def _hand_back(self) -> Iterator[None]:
        agent, began = self._agent, self._now
        agent.let_go_of_all(began)
        if agent.outbox:
            self._say("Handing the assets back to the plan.")
            yield from self._until(lambda: agent.is_clean and agent.health_at > began, _HANDING_BACK_SECONDS)

    def _step_all(self) -> Iterator[None]:
        yield from self._pause(_COMMAND_SECONDS)  # for the news of an override that has just been sent
        for name, mode in self._agenda.resting.items():
            self._agent.hold(name, mode, self._now)
        for number, trial in enumerate(self.trials[: len(self._agenda.stepped)], 1):
            self._say(f"{trial.asset} ({number} of {len(self._agenda.stepped)})")
            trial.cut_short = "It was stopped before the end."
            attempt = self._move_setpoint if self._settings.assets[trial.asset].sets_own_power else self._try
            trial.cut_short = yield from attempt(trial, self._agenda.stepped[trial.asset])
            if trial.cut_short:
                self._say(f"  {trial.cut_short}")
            self._agent.lift_limits(self._now)
            if trial.asset not in self._agenda.resting:
                self._agent.let_go(trial.asset, self._now)
            elif len(trial.levels) % 2 == 0 or trial.cut_short:
                self._agent.hold(trial.asset, self._agenda.resting[trial.asset], self._now)

    def _try(self, trial: Trial, choice: Choice) -> Generator[None, None, str | None]:
        """Step one asset until its meters have shown what they can. Gives the reason if it is cut short."""
        asset, agent, settings = trial.asset, self._agent, self._settings
        if choice.is_single:
            yield from self._until(lambda: asset in agent.commands, REPEAT_SECONDS + _COMMAND_SECONDS)
            if self._command(asset).get("mode") == "on" or not self._is_at(asset, 0.0):
                return "It is running, and a compressor is not stopped for a test. Try again when it rests."
        yield from self._rest(trial, choice)
        if isinstance(settings.assets[asset], HeatStore) and not self._is_at(asset, 0.0):
            trial.excuse = "Its own thermostat was heating it already."
        values = values_at(self._traces, self._now)
        for name in settings.inputs_of(*SITE_ROLES):
            if is_beyond_reach(settings, name, values.get(name, 0.0)):
                return f"{name} shows {values[name]:.0f} kW, so no limit could be kept."
        self._guard_the_connection(asset)
        began, is_resting = self._now, self._told(asset).is_fixed and self._is_at(asset, 0.0)
        may_not_have_rested = settings.assets[asset].is_storage and not is_resting
        while len(trial.levels) <= (1 if choice.is_single else MOST_STEPS):
            mode = choice.step if len(trial.levels) % 2 else choice.rest
            if why := (yield from self._step(trial, mode)):
                return why
            if mode == choice.step and may_not_have_rested and self._is_at(asset, self._told(asset).kw):
                trial.excuse = trial.excuse or "The sun may have given it that power already."
            if not outcome_of(settings, self._traces, trial).is_open or self._now - began > _TRIAL_SECONDS:
                break
        return None

    def _move_setpoint(self, trial: Trial, choice: Choice) -> Generator[None, None, str | None]:
        """Move it once, and see whether the source takes more. No size is expected, so no meter is proved."""
        asset, config = trial.asset, self._settings.assets[trial.asset]
        meters = config.power_inputs(self._settings)

        def drawn_kw() -> float:
            values = values_at(self._traces, self._now)
            return sum(values.get(name, math.nan) for name in meters)

        yield from self._until(lambda: asset in self._agent.commands, REPEAT_SECONDS + _COMMAND_SECONDS)
        yield from self._until(lambda: not math.isnan(drawn_kw()), ANSWER_SECONDS)
        before_kw, before_c = drawn_kw(), self._command(asset).get("setpoint_c")
        self._guard_the_connection(asset)
        yield from self._order(asset, choice.step)
        yield from self._pause(_COMMAND_SECONDS)
        command = self._command(asset)
        if command.get("setpoint_c") == before_c or command.get("sg_ready") == "dimmed":
            return f'In the mode {choice.step}, the agent asked no more of it: "{command.get("reason")}".'
        moved = f"its set point went to {command['setpoint_c']:g} degC"
        self._say(f"  {choice.step}: {moved}. Look whether the thermostat shows that")
        risen_kw, deadline = (
            before_kw + max(_AT_REST_KW, _ANSWER_SHARE * config.peak_kw),
            self._now + _TRIAL_SECONDS,
        )
        risen_at = math.inf
        while self._now < deadline and not self._agent.is_overridden(asset):
            risen_at = min(risen_at, self._now) if drawn_kw() >= risen_kw else math.inf
            if self._now - risen_at >= _RISEN_SECONDS:
                trial.answer = (
                    f"It took {drawn_kw() - before_kw:.1f} kW more once {moved}. A thermostat may also start "
                    "by itself, so see that it showed that value."
                )
                return None
            yield
        if self._agent.is_overridden(asset):
            return _OVERRIDDEN
        return f"It took no more once {moved}. {choice.excuse} See whether it showed that value."

    def _order(self, asset: str, mode: str) -> Iterator[None]:
        self._agent.hold(asset, mode, self._now)
        yield from self._until(lambda: self._agent.is_answered, math.inf)

    def _rest(self, trial: Trial, choice: Choice) -> Iterator[None]:
        """Wait until all that is held has come to rest, and the site's meter has reported since."""
        self._say(f"  {choice.rest}: waiting for the meters to settle")
        yield from self._order(trial.asset, choice.rest)
        yield from self._pause(_COMMAND_SECONDS)
        fixed = [name for name in {*self._agenda.resting, trial.asset} if self._told(name).is_fixed]
        yield from self._until(lambda: all(self._is_at(n, self._told(n).kw) for n in fixed), ANSWER_SECONDS)
        start, meters = self._now, meters_of(self._settings, trial.asset)
        yield from self._pause(STEADY_SECONDS)
        site = [meters[role] for role in SITE_ROLES if role in meters]
        yield from self._until(
            lambda: all(is_heard(self._traces, names, Level(start + 1, self._now, {})) for names in site),
            ANSWER_SECONDS,
        )
        trial.levels.append(self._level(start, trial.asset))

    def _step(self, trial: Trial, mode: str) -> Generator[None, None, str | None]:
        asset, agent, start = trial.asset, self._agent, self._now
        before_kw = trial.levels[-1].told[asset].kw

        def is_told() -> bool:
            return abs(self._told(asset).kw - before_kw) >= LEAST_TOLD_KW or agent.is_overridden(asset)

        yield from self._order(asset, mode)
        yield from self._until(is_told, 3 * _COMMAND_SECONDS)
        if not is_told() and any(
            word in self._command(asset).get("reason", "") for word in ("keep", "limit")
        ):
            self._say(f"  {mode}: waiting for room under the site's limits")
            yield from self._until(is_told, ANSWER_SECONDS + WAIT_SECONDS)
            start = self._now
        if not is_told():
            reason = self._command(asset).get("reason")
            return f'In the mode {mode}, the agent gave it no other power: "{reason}".'
        self._say(f"  {mode}: told {self._told(asset).kw:.1f} kW")
        trial.levels.append(self._level(start, asset))
        extra_seconds = _UNEVEN_SECONDS.get(len(trial.levels) - 1, 0)
        least_until = self._now + STEADY_SECONDS
        while not agent.is_overridden(asset):
            trial.levels[-1] = self._level(start, asset)
            if self._now >= max(least_until, start + wait_seconds(self._settings, self._traces, trial)):
                if not extra_seconds:
                    self._say_moves(trial)
                    return None
                least_until, extra_seconds = self._now + extra_seconds, 0
            yield
        trial.levels.pop()
        return _OVERRIDDEN

    def _guard_the_connection(self, asset: str) -> None:
        """Leave room for the case that an unproved site meter is reversed, and shows import as export."""
        settings, config = self._settings, self._settings.assets[asset]
        role = "grid" if settings.inputs_of("grid") else "load"
        if any(outcome_of(settings, self._traces, each).factors.get(role) == 1 for each in self.trials):
            return
        values, limit_kw = values_at(self._traces, self._now), settings.grid.connection_kw
        shown_kw = sum(values.get(name, 0.0) for name in settings.inputs_of(role))
        if config.electric and abs(shown_kw) + config.peak_kw > limit_kw:
            running_kw = sum(max(self._told(n).kw, 0) for n, each in settings.assets.items() if each.electric)
            limits_kw = {
                "import_limit_kw": limit_kw - abs(shown_kw) + shown_kw,
                "controlled_limit_kw": max(limit_kw - abs(shown_kw), 0) + running_kw,
            }
            self._agent.lower_limits(
                {key: max(0.0, math.floor(10 * kw) / 10) for key, kw in limits_kw.items()}, self._now
            )

    def _command(self, asset: str) -> dict[str, Any]:
        return self._agent.commands.get(asset, {})

    def _told(self, asset: str) -> Told:
        """A battery's set point rests on the very meters that are in question, so its band counts first."""
        command, choice = self._command(asset), self._agenda.stepped.get(asset)
        if "min_kw" not in command:
            return Told(command.get("power_kw", 0.0), command.get("mode") != "release", command.get("phases"))
        low_kw, high_kw = command["min_kw"], command["max_kw"]
        only_follows = choice is not None and choice.step not in ("charge", "discharge")
        return Told(
            command["setpoint_kw"] if only_follows else min(max(0.0, low_kw), high_kw), low_kw == high_kw
        )

    def _level(self, start: float, asset: str) -> Level:
        return Level(start, self._now, {name: self._told(name) for name in {*self._agent.commands, asset}})

    def _is_at(self, asset: str, power_kw: float) -> bool:
        """Whether its meter shows this power with either sign, or it has none that shows anything."""
        config, values = self._settings.assets[asset], values_at(self._traces, self._now)
        shown = [values[name] for name in config.power_inputs(self._settings) if name in values]
        shown_kw = sum(shown) if shown else power_kw
        return abs(abs(shown_kw) - abs(power_kw)) <= max(_AT_REST_KW, 0.05 * config.peak_kw)

    def _say_moves(self, trial: Trial) -> None:
        meters = meters_of(self._settings, trial.asset)
        for step in steps_of(self._settings, self._traces, trial)[-1:]:
            shown = (
                f"{' + '.join(meters[key])} "
                + (f"{move.change:+.2f} {'A' if key.startswith('phase') else 'kW'}" if move else "unclear")
                for key, move in step.meters.items()
            )
            self._say(f"    {', '.join(shown)}")
