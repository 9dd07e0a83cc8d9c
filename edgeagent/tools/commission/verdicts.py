"""From all assets' steps to what is wrong, what is proved, and what is not."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

from edgeagent.core.roles import ROLES
from edgeagent.settings import Settings
from edgeagent.tools.commission.outcome import (
    LEAST_SITE_KW,
    SITE_ROLES,
    Outcome,
    is_about,
    outcome_of,
    unit_of,
)
from edgeagent.tools.commission.steps import Trial, is_beyond_reach, meters_of
from edgeagent.tools.setup.home_use import METER_ROLES, home_use, moved_together
from edgeagent.tools.setup.traces import Traces, values_at

_MOVED_SHARE = 0.1  # of a step, for one of several inputs that are added
_HUGE_KW = 100
_SILENT = "No reading came. `edgeagent check --live` shows what arrives."


class Verdicts(NamedTuple):
    """Messages by input or asset. An input and an asset of one name share an entry."""

    findings: dict[str, str]
    proved: dict[str, str]
    not_proved: dict[str, str]


def judge(
    settings: Settings, traces: Traces, trials: Sequence[Trial], doubts: Mapping[str, str] | None = None
) -> Verdicts:
    """`doubts` are the agent's own, by input. They stand as findings unless the steps prove the input."""
    judging = _Judge(settings, traces, trials)
    for trial in trials:
        judging.judge_trial(trial)
    judging.judge_values()
    judging.judge_pv()
    return judging.verdicts(doubts or {})


class _Judge:
    def __init__(self, settings: Settings, traces: Traces, trials: Sequence[Trial]) -> None:
        self._settings, self._traces, self._trials = settings, traces, trials
        self._outcomes = {trial.asset: outcome_of(settings, traces, trial) for trial in trials}
        self._inputs, self._assets = Verdicts({}, {}, {}), Verdicts({}, {}, {})

    def verdicts(self, doubts: Mapping[str, str]) -> Verdicts:
        """A finding outranks a proof, and a proof outranks the lack of one."""
        settings, inputs = self._settings, self._inputs
        for name, message in doubts.items():
            if name not in inputs.proved:
                inputs.findings.setdefault(name, message)
        owners = {
            name: asset for asset, each in settings.assets.items() for name in each.power_inputs(settings)
        }
        for name in settings.inputs_of(*METER_ROLES, "heat"):
            if owners.get(name) in (None, *self._outcomes):
                inputs.not_proved.setdefault(name, "No step moved it.")
            trace = self._traces.get(name)
            if name in inputs.not_proved and not (trace and (trace.times or trace.earlier is not None)):
                inputs.not_proved[name] = _SILENT
        found = Verdicts({}, {}, {})
        for part in (self._assets, inputs):
            said = set[str]()
            for merged, own in zip(found, part, strict=True):
                for name in (name for name in own if name not in said):
                    merged[name] = f"{merged.get(name, '')} {own[name]}".lstrip()
                said.update(own)
        return found

    def judge_trial(self, trial: Trial) -> None:
        asset, outcome = trial.asset, self._outcomes[trial.asset]
        meters, factors = meters_of(self._settings, asset), outcome.factors
        if trial.answer:
            self._assets.proved[asset] = trial.answer
            self._unproved(meters["own"], f"It rose with {asset}, but a set point asks for no known power.")
            return
        roles = [role for role in SITE_ROLES if role in meters]
        if self._settings.assets[asset].is_storage and "load" in roles:
            roles.remove("load")
            if "load" in factors:
                advice = "If it is at the connection, give it the role grid."
                self._blame(meters["load"], f"It moves with {asset}, which a load meter must not. {advice}")
        own, moved = factors.get("own"), [role for role in roles if factors.get(role)]
        if not (own or moved):
            self._judge_no_answer(trial, outcome, roles)
            return
        if self._does_the_opposite(asset, outcome):
            advice = "Check its relay's contact, and the signs and payloads of its output."
            self._assets.findings[asset] = f"It does the opposite of what it is told. {advice}"
            return
        witness = "own" if own else moved[0]
        taken_kw = abs(outcome.change(witness)) / unit_of(factors[witness])
        size = f"{taken_kw:.1f} kW of {outcome.told_kw:.1f} kW"
        if self._has_counter(meters[witness]):
            size = f"{size}, by a counter, which is rough over so short a time"
        self._assets.proved[asset] = f"It follows its command: {size}."
        if "own" in meters:
            self._judge_own_meter(asset, outcome, [factors[role] for role in moved])
        for role in roles:
            if role in factors:
                self._judge_site_meter(asset, outcome, role, taken_kw)
            else:
                self._unproved(meters[role], self._why_unclear(asset, outcome, role))
        for key in (key for key in meters if key.startswith("phase")):
            self._judge_phase(asset, outcome, key)

    def _judge_no_answer(self, trial: Trial, outcome: Outcome, roles: list[str]) -> None:
        """Where a site meter should see the asset, it has the last word: the asset's own may be at fault."""
        asset, meters = trial.asset, meters_of(self._settings, trial.asset)
        self._unproved(meters.get("own", ()), f"{asset} was not seen to move.")
        if trial.cut_short or not outcome.steps:
            self._assets.not_proved[asset] = trial.cut_short or "It was not stepped."
            return
        witness = roles[0] if roles and (outcome.told_kw >= LEAST_SITE_KW or "own" not in meters) else "own"
        did_nothing = outcome.factors.get(witness) == 0 and not self._has_counter(meters[witness])
        if trial.excuse and (did_nothing or trial.is_single or outcome.factors.get("own") == 0):
            self._assets.not_proved[asset] = f"It was not seen to answer. {trial.excuse}"
        elif did_nothing:
            names = [name for key, factor in outcome.factors.items() if not factor for name in meters[key]]
            place = "" if outcome.factors.get("own") == 0 else " behind the site's meter,"
            self._assets.findings[asset] = (
                f"It was told {outcome.told_kw:.1f} kW more, and nothing moved on {' or '.join(names)}. "
                f"Check that it is connected{place} and not full, and then its output or controller."
            )
        else:
            self._assets.not_proved[asset] = self._why_unclear(asset, outcome, witness)

    def _does_the_opposite(self, asset: str, outcome: Outcome) -> bool:
        """A consumer's meter shows that by staying positive. Else it takes a site meter of known sign."""
        own = outcome.factors.get("own")
        if own and (own > 0 or not self._settings.assets[asset].is_storage):
            return own < 0 and all(move.before + move.after > 0 for move in outcome.moves("own"))
        return any(outcome.factors.get(role, 0) * self._known_sign(role, asset) < 0 for role in SITE_ROLES)

    def _known_sign(self, role: str, but: str) -> float:
        """A site meter's sign, by the other assets whose own meters moved as they were told. Or 0."""
        others = (each.factors for asset, each in self._outcomes.items() if asset != but)
        signs = {math.copysign(1, each[role]) for each in others if each.get("own", 0) > 0 and each.get(role)}
        return signs.pop() if len(signs) == 1 else 0.0

    def _judge_own_meter(self, asset: str, outcome: Outcome, site_factors: list[float]) -> None:
        names, own = meters_of(self._settings, asset)["own"], outcome.factors.get("own")
        if own is None or (own == 0 and self._has_counter(names)):
            self._unproved(names, self._why_unclear(asset, outcome, "own"))
        elif own == 0:
            advice = "Check its topic, that it is on that device's cable, and that it reports every minute."
            self._blame(names, f"It stood still while the site's meter moved with {asset}. {advice}")
        elif own != 1:
            self._convict(names, asset, outcome, "own", own)
        elif any(is_about(abs(factor), unit_of(factor)) for factor in site_factors):
            self._prove(names, outcome, "own", f"Its sign, unit and place: it moved with {asset}.")
        elif not is_about(outcome.change("own"), outcome.told_kw):
            doubt = f"Its sign is right, but no other meter confirmed what {asset} took."
            advice = " If this meter also sends its power, read that and not its counter."
            self._unproved(names, doubt + advice * self._has_counter(names))
        elif self._settings.assets[asset].electric:
            self._unproved(names, "Its sign and unit are right, but no site meter confirmed its place.")
        else:
            self._prove(names, outcome, "own", f"Its sign and unit: it moved as {asset} was told.")

    def _judge_site_meter(self, asset: str, outcome: Outcome, role: str, taken_kw: float) -> None:
        meters, factor = meters_of(self._settings, asset), outcome.factors[role]
        names, unit = meters[role], unit_of(factor)
        turned = [name for name in names if outcome.change(role, name) < -_MOVED_SHARE * taken_kw * unit]
        sizes = f"{asset} moved by {taken_kw:.1f} kW on its own meter, and {abs(factor) * taken_kw:.1f} kW on"
        if factor == 1:
            self._prove(names, outcome, role, f"Its sign, unit and place: it moved with {asset}.")
        elif turned or unit != 1:
            self._convict(turned or names, asset, outcome, role, -unit if turned else unit)
        elif not outcome.factors.get("own"):
            self._unproved(names, f"Its sign is right, but no other meter confirmed what {asset} took.")
        elif not factor and not self._misses_all(role):
            advice = f"Check that {asset} is connected behind the site's meter, and that meter's clamps."
            self._blame(meters["own"], f"It moved with {asset}, and {' + '.join(names)} did not. {advice}")
        elif is_about(factor * taken_kw, outcome.told_kw):
            advice = "Check this meter's scale, and that it has every phase."
            self._blame(meters["own"], f"{sizes} the site's, as it was told. {advice}")
        else:
            self._blame(names, f"{sizes} this one. Check its place and scale, and the clamp of each phase.")

    def _misses_all(self, role: str) -> bool:
        metered = (each.factors for each in self._outcomes.values() if each.factors.get("own"))
        factors = [each[role] for each in metered if role in each]
        return len(factors) > 1 and not any(factors)

    def _judge_phase(self, asset: str, outcome: Outcome, key: str) -> None:
        names = meters_of(self._settings, asset)[key]
        if (factor := outcome.factors.get(key)) is None:
            cause = "That may be since its phase exports, or since no asset is on it."
            self._unproved(names, f"It did not show any asset's share of a step. {cause}")
        elif factor == 1:
            self._prove(names, outcome, key, f"Its sign and unit: it carried its share of {asset}.")
        elif factor < 0:
            self._convict(names, asset, outcome, key, -1.0)
        else:
            added = f"{asset} added {outcome.change(key):.0f} A to {key}, more than control counts on."
            advice = f"Check on_phases of {asset}, the order of grid.phase_inputs, and this input's unit."
            self._blame(names, f"{added} {advice}")

    def judge_values(self) -> None:
        """What is impossible with no step. No consumer gives power, and no panel takes it."""
        for name in self._settings.inputs_of(*METER_ROLES):
            values, role = self._values(name), self._settings.inputs[name].role
            beyond = [each for each in values if is_beyond_reach(self._settings, name, each)]
            if len(beyond) > max(1, len(values) / 4):
                cause = f"It shows {median(beyond):.0f} kW, which is beyond the connection or the device."
                self._blame([name], f"{cause} {self._advice(name, 1000.0)}")
            elif role in ("pv", "submeter") and median(values) < -LEAST_SITE_KW:
                self._blame([name], f"It is negative. {self._advice(name, -1.0)}")

    def judge_pv(self) -> None:
        """It cannot be stepped, but clouds may move it."""
        settings, grid = self._settings, self._settings.inputs_of("grid")
        has_witness = self._inputs.findings.keys().isdisjoint(grid) and self._inputs.proved.keys() & grid
        home, agreeing, grid_kw, lacking_kw = home_use(settings), [], math.inf, 0.0
        if has_witness and home:
            times = [at for name in grid if name in self._traces for at in self._traces[name].times]
            agreeing = moved_together(home, self._traces, min(times), max(times))
            grid_kw = sum(max(map(abs, self._values(name))) for name in grid)
            if self._inputs.findings.keys().isdisjoint(home.signs):
                lacking_kw = -median(home.kw(values_at(self._traces, at)) or 0.0 for at in times)
        for name in settings.inputs_of("pv"):
            if (kw := median(self._values(name))) > _HUGE_KW + 10 * grid_kw:
                advice = self._advice(name, 1000.0)
                self._blame([name], f"It shows {kw:.0f} kW, which the site's meter rules out. {advice}")
            elif LEAST_SITE_KW + 100 * kw < lacking_kw < 1000 * kw:
                cause = (
                    f"It shows {kw:.2g} kW, while the site's meter shows {lacking_kw:.1f} kW or more of PV."
                )
                self._blame([name], f"{cause} {self._advice(name, 0.001)}")
            elif name in agreeing:
                self._inputs.proved[name] = "Its sign, unit and place: the site's meter moved with the sun."
            elif kw > LEAST_SITE_KW:
                advice = f"Compare its {kw:.1f} kW with the inverter's display."
                self._unproved([name], f"Its sign is right, but PV cannot be stepped. {advice}")
            else:
                advice = "Compare it with the inverter's display in sunshine."
                self._unproved([name], f"It shows next to no power. {advice}")

    def _convict(self, names: Sequence[str], asset: str, outcome: Outcome, meter: str, factor: float) -> None:
        for name in names:
            moved = f"{outcome.change(meter, name):+.4g} {ROLES[self._settings.inputs[name].role].unit}"
            told = f"{asset} was told {outcome.told_kw:.1f} kW more"
            self._blame([name], f"It moved by {moved} when {told}. {self._advice(name, factor)}")

    def _advice(self, name: str, factor: float) -> str:
        source, found = self._settings.inputs[name], []
        if factor < 0:
            found.append(f"Its sign is reversed: turn its clamp round, or set scale = {-source.scale:g}.")
        if abs(factor) != 1:
            size = "large" if abs(factor) > 1 else "small"
            found.append(f'It reads 1,000 times too {size}: check unit = "{source.unit}".')
        return " ".join(found)

    def _blame(self, names: Sequence[str], message: str) -> None:
        for name in names:
            self._inputs.findings.setdefault(name, message)

    def _prove(self, names: Sequence[str], outcome: Outcome, meter: str, message: str) -> None:
        """Of several inputs that are added, only those that moved."""
        for name in names:
            if outcome.change(meter, name) > _MOVED_SHARE * outcome.change(meter):
                self._inputs.proved.setdefault(name, message)

    def _unproved(self, names: Sequence[str], message: str) -> None:
        for name in names:
            self._inputs.not_proved.setdefault(name, message)

    def _values(self, name: str) -> list[float]:
        return (self._traces[name].values if name in self._traces else []) or [0.0]

    def _has_counter(self, names: Sequence[str]) -> bool:
        return any(name in self._traces and self._traces[name].is_counter for name in names)

    def _why_unclear(self, asset: str, outcome: Outcome, meter: str) -> str:
        names = meters_of(self._settings, asset)[meter]
        shown = " + ".join(names)
        if meter in outcome.unheard:
            return f"{shown} reported too seldom to show the steps of {asset}."
        if self._has_counter(names):
            return f"{shown} is a counter, and too coarse for the steps of {asset}."
        if meter != "own" and outcome.told_kw < LEAST_SITE_KW:
            return f"The steps of {asset} are too small to be seen on {shown}."
        if meter in outcome.hidden:
            return (
                f"{shown} did not follow the steps of {asset}. It may be coarse or slow, or an inverter may "
                "hold it steady. Try again without sun, and check its place."
            )
        return (
            f"{shown} did not show the steps of {asset} clearly. Appliances, clouds or a late answer may "
            "have hidden them. Try again at a quiet moment."
        )
