"""A car's daily target, energy and deadline, as its owner has set them over the config's."""

from typing import Any

from edgeagent.assets.car.config import Car
from edgeagent.control.requests import JobRequest, Refused


class OwnersChoice:
    """A choice outlives a restart, but not a change of the same keys in the config."""

    def __init__(self, configured: Car, state: dict[str, Any] | None) -> None:
        self._configured = configured
        self._basis = [configured.target_soc_pct, configured.energy_kwh, configured.ready_minutes]
        self._chosen: dict[str, Any] = (
            dict(state["values"]) if state and state["basis"] == self._basis else {}
        )

    def state(self) -> dict[str, Any] | None:
        return {"basis": self._basis, "values": dict(self._chosen)} if self._chosen else None

    @property
    def car(self) -> Car:
        car, changes = self._configured, dict(self._chosen)
        if (minutes := changes.pop("ready_minutes", None)) is not None:
            changes |= {"window": (car.window[0], minutes)} if car.window else {"target_time": minutes}
        return car.model_copy(update=changes) if changes else car

    def take(self, request: JobRequest) -> str:
        """Take all of a `set` request and say what now holds, or raise Refused and take none of it."""
        car = self._configured
        if request.target_soc_pct is not None and car.target_soc_pct is None:
            raise Refused("the config gives this car no target_soc_pct")
        if request.energy_kwh is not None and car.target_soc_pct is not None:
            raise Refused("this car charges to a target, so set target_soc_pct")
        if (request.energy_kwh or 0) > car.run_kwh + 1e-6:
            raise Refused(f"the config allows at most {car.run_kwh:g} kWh in one run")
        if request.ready_minutes is not None and car.ready_minutes is None:
            raise Refused("the config gives this car no window or target_time")
        given = {key: getattr(request, key) for key in ("target_soc_pct", "energy_kwh", "ready_minutes")}
        self._chosen |= {key: value for key, value in given.items() if value is not None}
        car = self.car
        amount = f"{car.run_kwh:g} kWh" if car.target_soc_pct is None else f"{car.target_soc_pct:g} %"
        return f"from now on, {amount} " + (f"by {car.ready_by}" if car.ready_by else "for each run")
