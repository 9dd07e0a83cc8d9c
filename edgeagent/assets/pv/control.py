"""Commands the limits on export and on the PV's output, and notices when they may be holding PV back."""

import math
from dataclasses import dataclass

from edgeagent.assets.pv.plan import export_limit_reason, limit_reason, stop_reason
from edgeagent.control.frame import Frame
from edgeagent.control.protocols import Control, Earlier, GenerationControl
from edgeagent.control.surplus import SHINES_KW
from edgeagent.core.commands import Command
from edgeagent.settings import Settings


@dataclass(frozen=True)
class PvCommand(Command):
    """The limits for all PV of the site, so it names no asset."""

    export_limit_kw: float | None  # at the grid connection; None is no limit
    limit_kw: float | None = None  # on the PV's own output, with `grid.stop_pv`

    @property
    def topic(self) -> str:
        return "pv/command"

    @property
    def is_release(self) -> bool:
        return self.export_limit_kw is None and self.limit_kw is None

    @property
    def action(self) -> str:
        if self.limit_kw is not None:
            return "output limited" if self.limit_kw else "stopped"
        return (
            "export limit off" if self.export_limit_kw is None else f"export limit {self.export_limit_kw} kW"
        )


def make_pv_controls(settings: Settings, earlier: Earlier) -> list[Control]:
    return [PvControl(settings)]


class PvControl(GenerationControl):
    def __init__(self, settings: Settings) -> None:
        self._grid, self._is_metered = settings.grid, bool(settings.inputs_of("pv"))
        self._hybrid = settings.hybrid_inverter

    def commands(self, frame: Frame) -> list[PvCommand]:
        if frame.halt.lets_go or not self._grid.curtail_pv:
            return self.releases(frame.no_plan_reason)
        export_kw, problem = frame.export_limit_kw, frame.schedule.problem if frame.schedule else None
        limit_kw = _output_limit_kw(frame)
        if problem and limit_kw is not None:
            reason = stop_reason(problem, frame.slot, limit_kw)
        elif problem and problem.export_cap_kw[frame.slot] == export_kw:
            reason = limit_reason(problem, frame.slot)
        else:
            reason = export_limit_reason(frame.settings, export_kw)
        return [PvCommand("", reason, export_kw if export_kw < math.inf else None, limit_kw)]

    def releases(self, reason: str) -> list[PvCommand]:
        return [PvCommand("", reason, self._grid.export_limit_kw)] if self._grid.curtail_pv else []

    def is_curtailed(self, frame: Frame, storage_intake_kw: float) -> bool:
        """Whether PV may be curtailed now: it is stopped, or at the export limit or a hybrid inverter's."""
        schedule, slot, site = frame.schedule, frame.slot, frame.site
        if not self._is_metered or schedule is None:
            return False
        if _output_limit_kw(frame) is not None:
            return True
        if self._hybrid and site.pv_kw is not None:
            name, inverter_kw = self._hybrid
            if site.pv_kw - site.assets[name].now.low_kw > inverter_kw - 0.05:
                return True
        if frame.export_limit_kw == math.inf:
            return False
        if site.surplus_kw is None:
            return bool(schedule.curtail_kw[slot] > 0.05)
        shines = max(site.pv_kw or 0, schedule.problem.pv_kw[slot]) > SHINES_KW
        return bool(shines and site.surplus_kw > frame.export_limit_kw + storage_intake_kw - 0.1)


def _output_limit_kw(frame: Frame) -> float | None:
    """While PV is stopped, the least output that keeps import within its cap. Otherwise None."""
    schedule, slot, site = frame.schedule, frame.slot, frame.site
    if schedule is None or schedule.fallback or not schedule.problem.stops_pv[slot]:
        return None
    # At least the PV that the plan counts on, or an asset that is held at the limit would never get that
    # power.
    needed_kw = float(schedule.problem.pv_kw[slot] - schedule.curtail_kw[slot])
    if (cap_kw := float(schedule.caps.slot_kw[slot])) < math.inf:
        if site.import_kw is None or site.pv_kw is None:
            return None
        needed_kw = max(needed_kw, site.import_kw + site.pv_kw - cap_kw)
    return round(needed_kw, 1) + 0.0
